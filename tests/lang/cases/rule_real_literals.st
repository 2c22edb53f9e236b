(* scans: 1 *)
(* expect: same = true *)
(* expect: widened = false *)
(* expect: absorbed = true *)
(* expect: exact = 0.1 *)
(* expect: by_int = 0.30000000000000004 *)
(* expect: halves = 0.0 *)
PROGRAM main
VAR r : REAL; big : REAL := 16777216.0; three : INT := 3; same, widened, absorbed : BOOL; exact, by_int, halves : LREAL; END_VAR
r := 0.1;
same := r = 0.1;
exact := 0.1;
widened := r = exact;
absorbed := big + 1.0 - big = 0.0;
by_int := three * 0.1;
halves := 1 / 2;
END_PROGRAM
