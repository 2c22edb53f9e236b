(* scans: 1 *)
(* fault: line 6 null pointer *)
TYPE pair : STRUCT first : ARRAY[1..20] OF LINT; second : INT; END_STRUCT END_TYPE
PROGRAM main
VAR p : POINTER TO pair; room : ARRAY[1..100] OF LINT; END_VAR
p^.second := 1;
END_PROGRAM
