(* scans: 9 *)
(* expect: p = 100 *)
(* fault: line 6 150 is outside the subrange *)
PROGRAM main
VAR p : INT (0..100); END_VAR
p := p + 50;
END_PROGRAM
