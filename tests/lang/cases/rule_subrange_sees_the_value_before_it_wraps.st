(* scans: 1 *)
(* fault: line 5 65537 is outside the subrange *)
PROGRAM main
VAR p : INT (0..100); n : INT := 16384; END_VAR
p := n * 4 + 1;
END_PROGRAM
