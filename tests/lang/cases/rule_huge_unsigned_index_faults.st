(* scans: 1 *)
(* fault: line 5 is outside *)
PROGRAM main
VAR a : ARRAY[-3..3] OF INT; i : ULINT := 18446744073709551615; END_VAR
a[i] := 1;
END_PROGRAM
