(* Bistable in which reset wins. *)
FUNCTION_BLOCK RS
VAR_INPUT
  S : BOOL; (* set; also SET *)
  R1 : BOOL; (* reset; also RESET1 *)
END_VAR
VAR_OUTPUT
  Q1 : BOOL; (* the state *)
END_VAR
Q1 := (S OR Q1) AND NOT R1;
END_FUNCTION_BLOCK
