(* scans: 1 *)
(* expect: calls = 3 *)
(* expect: safe = false *)
(* expect: either = true *)
(* expect: chosen = 0 *)
FUNCTION counted : BOOL
VAR_IN_OUT n : INT; END_VAR
n := n + 1;
counted := TRUE;
END_FUNCTION
PROGRAM main
VAR a : ARRAY[1..3] OF INT; i, calls, chosen : INT; safe, either, no, b : BOOL; END_VAR
safe := i > 0 AND a[i] > 0;
either := i = 0 OR 10 / i > 0;
chosen := SEL(i <> 0, 0, 10 / i);
b := no AND counted(calls);
b := NOT no OR counted(calls);
b := SEL(no, no, counted(calls));
b := no AND_THEN counted(calls);
b := NOT no OR_ELSE counted(calls);
END_PROGRAM
