(* Rising edge detector.

   Q is on for the one call in which CLK has turned on. A first call with CLK on counts as an edge. *)
FUNCTION_BLOCK R_TRIG
VAR_INPUT
  CLK : BOOL; (* the signal *)
END_VAR
VAR_OUTPUT
  Q : BOOL; (* CLK has just turned on *)
END_VAR
VAR
  was_on : BOOL;
END_VAR
Q := CLK AND NOT was_on;
was_on := CLK;
END_FUNCTION_BLOCK
