(* Up counter.

   Counts rising edges of CU, past PV and up to the largest value of its type.
   CTU_DINT, CTU_LINT, CTU_UDINT and CTU_ULINT count in those types. *)
FUNCTION_BLOCK CTU
VAR_INPUT
  CU : BOOL; (* counts when it turns on *)
  R : BOOL; (* sets the count to 0; also RESET *)
  PV : INT; (* the count at which Q turns on *)
END_VAR
VAR_OUTPUT
  Q : BOOL; (* CV has reached PV *)
  CV : INT; (* the count *)
END_VAR
VAR
  was_up : BOOL;
END_VAR
VAR_TEMP
  next : INT;
END_VAR
next := CV + 1;
IF R THEN
  CV := 0;
ELSIF CU AND NOT was_up AND next > CV THEN
  CV := next;
END_IF;
was_up := CU;
Q := CV >= PV;
END_FUNCTION_BLOCK
