(* error: line 8 *)
(* error: line 11 *)
(* error: line 12 *)
(* error: line 13 *)
(* error: line 14 *)
(* error: line 15 *)
PROGRAM main
VAR n : INT
  m : INT;
END_VAR
n := 1
m := * 2;
IF n = 1 THEN m := 2; ELSEIF n = 2 THEN m := 3; END_IF;
WHILE n < 3 n := n + 1; END_WHILE;
n := undeclared;
END_PROGRAM
