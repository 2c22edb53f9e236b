(* scans: 1 *)
(* expect: ms = 2000 *)
(* expect: fraction = 1.5 *)
(* expect: back = 1.5 *)
(* expect: since_midnight = 3600000 *)
(* expect: seconds = 86400 *)
(* expect: stamp = "2001-09-09T01:46:40" *)
(* expect: day = "1970-01-02" *)
(* expect: clock = "00:00:01.500000" *)
(* expect: wrapped = "01:00:00" *)
(* expect: joined = "2024-02-29T12:00:00" *)
(* expect: weekday = 4 *)
(* expect: before = "1969-12-31" *)
PROGRAM main
VAR t : TIME := T#2s; ms : UINT; fraction : REAL; back : TIME; since_midnight, seconds : UDINT; stamp, joined : DT; day, before : DATE;
  clock, wrapped : TOD; weekday : INT; END_VAR
ms := TIME_TO_UINT(t);
fraction := TIME_TO_REAL(T#1500us);
back := DINT_TO_TIME(1500);
since_midnight := TOD_TO_UDINT(TOD#01:00:00);
seconds := DATE_TO_UDINT(D#1970-01-02);
stamp := UDINT_TO_DT(1000000000);
day := UDINT_TO_DATE(90000);
clock := DINT_TO_TOD(1500);
wrapped := TOD#23:00:00 + T#2h;
joined := CONCAT_DATE_TOD(D#2024-02-29, TOD#12:00);
weekday := DAY_OF_WEEK(D#2024-02-29);
before := DT_TO_DATE(DT#1969-12-31-23:59:59);
END_PROGRAM
