(* scans: 1 *)
(* expect: seen = [5, 7, 5, 9, 1] *)
(* expect: computed = 3.0 *)
(* expect: doubled = 6.0 *)
(* expect: state = "warm" *)
(* expect: low = 10 *)
(* expect: text = "ab" *)
TYPE
  heat : (cold := 3, warm, hot) := warm;
  inner : STRUCT n : INT := 5; root : LREAL := SQRT(9.0); END_STRUCT END_TYPE
FUNCTION_BLOCK leaf
VAR_INPUT parts : ARRAY[1..2] OF inner := [(n := 5), (n := 7)]; gain : INT := 1; END_VAR
END_FUNCTION_BLOCK
FUNCTION_BLOCK branch
VAR_INPUT leaves : ARRAY[1..2, 1..2] OF leaf; END_VAR
END_FUNCTION_BLOCK
PROGRAM main
VAR doubled : LREAL := 2 * computed; computed : LREAL := SQRT(NINE); text : STRING := CONCAT('a', 'b'); END_VAR
VAR trees : ARRAY[1..3] OF branch := [2(), (leaves := [3(), (gain := 9)])]; seen : ARRAY[1..5] OF INT; state : heat; low : INT (10..20); END_VAR
VAR CONSTANT NINE : LREAL := 9.0; END_VAR
seen[1] := trees[1].leaves[1, 1].parts[1].n;
seen[2] := trees[3].leaves[2, 2].parts[2].n;
seen[3] := trees[2].leaves[2, 1].parts[1].n + TRUNC(trees[3].leaves[2, 2].parts[2].root) - 3;
seen[4] := trees[3].leaves[2, 2].gain;
seen[5] := trees[3].leaves[2, 1].gain;
END_PROGRAM
