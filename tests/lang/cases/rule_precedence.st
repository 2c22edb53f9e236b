(* scans: 1 *)
(* expect: negated = -9.0 *)
(* expect: inverse = 0.5 *)
(* expect: chained = 64.0 *)
(* expect: and_first = true *)
(* expect: xor_next = true *)
PROGRAM main
VAR x : LREAL := 3.0; yes : BOOL := TRUE; negated, inverse, chained : LREAL; and_first, xor_next : BOOL; END_VAR
negated := -x ** 2;
inverse := 2 ** -1;
chained := 2 ** x ** 2;
and_first := yes XOR yes AND FALSE;
xor_next := yes OR yes XOR yes;
END_PROGRAM
