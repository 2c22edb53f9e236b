(* scans: 1 *)
(* expect: y = 6 *)
(* expect: x = 5 *)
(* warning: line 8 *)
FUNCTION_BLOCK bump
VAR_INPUT x : INT; END_VAR
VAR_OUTPUT y : INT; END_VAR
x := x + 1;
y := x;
END_FUNCTION_BLOCK
PROGRAM main
VAR b : bump; x : INT := 5; y : INT; END_VAR
b(x := x, y => y);
END_PROGRAM
