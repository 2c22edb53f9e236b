(* scans: 9 *)
(* expect: i = 3 *)
(* fault: line 7 index 4 is outside the array `a` *)
PROGRAM main
VAR a : ARRAY[1..3] OF INT; i : INT; END_VAR
i := i + 1;
a[i] := i;
END_PROGRAM
