(* Down counter.

   Counts rising edges of CD down from PV, and stops at 0.
   CTD_DINT, CTD_LINT, CTD_UDINT and CTD_ULINT count in those types. *)
FUNCTION_BLOCK CTD
VAR_INPUT
  CD : BOOL; (* counts when it turns on *)
  LD : BOOL; (* sets the count to PV; also LOAD *)
  PV : INT; (* the count to start from *)
END_VAR
VAR_OUTPUT
  Q : BOOL; (* CV has reached 0 *)
  CV : INT; (* the count *)
END_VAR
VAR
  was_down : BOOL;
END_VAR
IF LD THEN
  CV := PV;
ELSIF CD AND NOT was_down AND CV > 0 THEN
  CV := CV - 1;
END_IF;
was_down := CD;
Q := CV <= 0;
END_FUNCTION_BLOCK
