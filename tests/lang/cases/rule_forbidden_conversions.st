(* error: line 12 *)
(* error: line 13 *)
(* error: line 14 *)
(* error: line 15 *)
(* error: line 16 *)
(* error: line 17 *)
(* error: line 18 *)
(* error: line 19 *)
(* error: line 20 *)
PROGRAM main
VAR n : INT; r : REAL; t : TIME; s : STRING; b : BOOL; END_VAR
n := r;
n := 1.0;
t := n;
n := t;
s := n;
r := s;
t := s;
b := n;
n := b;
END_PROGRAM
