(* scans: 2 *)
(* expect: urgent = true *)
(* expect: usual = false *)
PROGRAM main
VAR urgent, usual : BOOL; END_VAR
INITIAL_STEP a: END_STEP
TRANSITION slow (PRIORITY := 2) FROM a TO b := TRUE; END_TRANSITION
TRANSITION (PRIORITY := 1) FROM a TO c := TRUE; END_TRANSITION
STEP b: usual(N); END_STEP
STEP c: urgent(N); END_STEP
END_PROGRAM
