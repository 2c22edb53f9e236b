(* error: line 6 *)
(* error: line 12 *)
(* error: line 14 *)
(* error: line 15 *)
FUNCTION ping : INT ping := pong(); END_FUNCTION
FUNCTION pong : INT pong := ping(); END_FUNCTION
PROGRAM main
VAR CONSTANT last : INT := 3; END_VAR
VAR a : ARRAY[1..last] OF INT; n : SINT; END_VAR
CASE n OF
  1, 2: n := 0;
  2: n := 1;
END_CASE;
n := 128;
a[last + 1] := 0;
END_PROGRAM
