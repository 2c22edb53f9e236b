(* scans: 4 *)
(* expect: trail = "aBbb" *)
(* expect: first = true *)
(* expect: second = false *)
PROGRAM main
VAR trail : STRING; first, second : BOOL; END_VAR
INITIAL_STEP a: in_a(N); END_STEP
TRANSITION FROM a TO b := TRUE; END_TRANSITION
TRANSITION FROM a TO c := TRUE; END_TRANSITION
STEP b: enter_b(P); in_b(N); first(); END_STEP
STEP c: second(N); END_STEP
ACTION in_a: trail := CONCAT(trail, 'a'); END_ACTION
ACTION enter_b: trail := CONCAT(trail, 'B'); RETURN; END_ACTION
ACTION in_b: IF b.T > T#0s THEN trail := CONCAT(trail, 'b'); END_IF; END_ACTION
END_PROGRAM
