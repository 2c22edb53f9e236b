(* Falling edge detector.

   Q is on for the one call in which CLK has turned off. A first call with CLK off is no edge. *)
FUNCTION_BLOCK F_TRIG
VAR_INPUT
  CLK : BOOL; (* the signal *)
END_VAR
VAR_OUTPUT
  Q : BOOL; (* CLK has just turned off *)
END_VAR
VAR
  was_on : BOOL;
END_VAR
Q := was_on AND NOT CLK;
was_on := CLK;
END_FUNCTION_BLOCK
