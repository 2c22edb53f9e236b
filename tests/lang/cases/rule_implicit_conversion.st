(* scans: 1 *)
(* expect: wide = -3 *)
(* expect: real_ = -3.0 *)
(* expect: narrow = 4464 *)
(* expect: unsigned = 65533 *)
(* expect: single = 0.1 *)
(* warning: line 14 *)
(* warning: line 15 *)
(* warning: line 16 *)
PROGRAM main
VAR n : INT := -3; big : DINT := 70000; tenth : LREAL := 0.1; wide : LINT; real_ : LREAL; narrow : INT; unsigned : UINT; single : REAL; END_VAR
wide := n;
real_ := n;
narrow := big;
unsigned := n;
single := tenth;
END_PROGRAM
