(* scans: 1 *)
(* expect: top = 32767 *)
(* expect: wide = 40000 *)
(* expect: bottom = 0 *)
(* expect: held = 4 *)
(* expect: both = 1 *)
(* expect: cleared = 0 *)
(* expect: latched = true *)
PROGRAM main
VAR up : CTU; long : CTU_DINT; down, stuck : CTD; either : CTUD; latch : SR; i, wide : DINT; top, bottom, held, both, cleared : INT; latched : BOOL; END_VAR
down(LOAD := TRUE, PV := 5);
stuck(LD := TRUE, PV := 5);
FOR i := 1 TO 80000 DO
  up(CU := i.0, PV := 3);
  long(CU := i.0);
  down(CD := i.0, LOAD := FALSE);
  stuck(CD := TRUE, LD := FALSE);
  either(CU := i.0, CD := i.0 AND i > 1);
END_FOR;
top := up.CV; wide := long.CV; bottom := down.CV; held := stuck.CV; both := either.CV;
up(RESET := TRUE, CV => cleared);
latch(SET1 := TRUE, RESET := TRUE, Q1 => latched);
END_PROGRAM
