(* scans: 5 *)
(* expect: n = 2 *)
(* fault: line 7 division by zero *)
PROGRAM main
VAR n, q : INT; END_VAR
n := n + 1;
q := 10 / (3 - n);
END_PROGRAM
