(* error: line 7 *)
(* error: line 10 *)
(* error: line 12 *)
(* error: line 16 *)
(* error: line 19 *)
(* error: line 20 *)
INTERFACE drive
METHOD start END_METHOD
END_INTERFACE
FUNCTION_BLOCK pump EXTENDS base
VAR n : INT; END_VAR
METHOD stop : BOOL
n := 0;
END_METHOD
END_FUNCTION_BLOCK
TYPE both : UNION
a : INT; END_UNION END_TYPE
PROGRAM main
VAR a, b : BOOL; c : CHAR; END_VAR
LD a
ST b
END_PROGRAM
