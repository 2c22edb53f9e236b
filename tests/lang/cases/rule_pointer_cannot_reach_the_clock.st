(* scans: 1 *)
(* fault: line 6 outside the program's data *)
PROGRAM main
VAR p : POINTER TO BYTE; END_VAR
p := 1;
p^ := 0;
END_PROGRAM
