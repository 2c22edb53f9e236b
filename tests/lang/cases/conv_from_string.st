(* scans: 1 *)
(* expect: numbers = [42, -7, 255, 32767, 0, 12] *)
(* expect: real_ = -1250.0 *)
(* expect: span = 90.5 *)
(* expect: truth = true *)
(* expect: day = "2024-02-29" *)
(* expect: no_day = "1970-01-01" *)
(* expect: stamp = "2024-02-29T12:30:15" *)
PROGRAM main
VAR numbers : ARRAY[1..6] OF INT; real_ : LREAL; span : TIME; truth : BOOL; day, no_day : DATE; stamp : DT; END_VAR
numbers[1] := STRING_TO_INT('42');
numbers[2] := STRING_TO_INT(' -7');
numbers[3] := STRING_TO_INT('16#ff');
numbers[4] := STRING_TO_INT('99999');
numbers[5] := STRING_TO_INT('none');
numbers[6] := WSTRING_TO_INT("12 kg");
real_ := STRING_TO_LREAL('-1.25e3');
span := STRING_TO_TIME('T#1m30.5s');
truth := STRING_TO_BOOL('true');
day := STRING_TO_DATE('D#2024-02-29');
no_day := STRING_TO_DATE('2023-02-29');
stamp := STRING_TO_DT('DT#2024-02-29-12:30:15');
END_PROGRAM
