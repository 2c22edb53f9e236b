(* Bistable in which set wins. *)
FUNCTION_BLOCK SR
VAR_INPUT
  S1 : BOOL; (* set; also SET1 *)
  R : BOOL; (* reset; also RESET *)
END_VAR
VAR_OUTPUT
  Q1 : BOOL; (* the state *)
END_VAR
Q1 := S1 OR (Q1 AND NOT R);
END_FUNCTION_BLOCK
