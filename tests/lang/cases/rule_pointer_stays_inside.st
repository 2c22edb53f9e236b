(* scans: 100000 *)
(* fault: line 7 outside the program's data *)
PROGRAM main
VAR p : POINTER TO DINT; n : DINT; END_VAR
IF p = 0 THEN p := ADR(n); END_IF;
p := p + 1;
n := p^;
END_PROGRAM
