(* error: line 11 *)
(* error: line 12 *)
FUNCTION_BLOCK box
VAR_INPUT x : INT; END_VAR
VAR_OUTPUT y : ARRAY[1..2] OF INT; END_VAR
VAR inner : INT; END_VAR
END_FUNCTION_BLOCK
PROGRAM main
VAR b : box; END_VAR
b.x := 1;
b.y[1] := 1;
b.inner := 1;
END_PROGRAM
