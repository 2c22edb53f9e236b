(* scans: 9 *)
(* expect: i = 2 *)
(* fault: line 7 index 3 is outside *)
PROGRAM main
VAR a : ARRAY[1..9, 1..2] OF INT; i : INT; END_VAR
i := i + 1;
a[1, i] := i;
END_PROGRAM
