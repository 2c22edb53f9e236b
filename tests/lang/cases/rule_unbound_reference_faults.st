(* scans: 1 *)
(* fault: line 5 null pointer *)
PROGRAM main
VAR r : REFERENCE TO INT; END_VAR
r := 1;
END_PROGRAM
