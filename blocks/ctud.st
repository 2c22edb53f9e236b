(* Up and down counter.

   Counts between 0 and the largest value of its type. Edges of CU and CD in one call cancel.
   CTUD_DINT, CTUD_LINT, CTUD_UDINT and CTUD_ULINT count in those types. *)
FUNCTION_BLOCK CTUD
VAR_INPUT
  CU : BOOL; (* counts up when it turns on *)
  CD : BOOL; (* counts down when it turns on *)
  R : BOOL; (* sets the count to 0; also RESET *)
  LD : BOOL; (* sets the count to PV; also LOAD *)
  PV : INT; (* the count at which QU turns on *)
END_VAR
VAR_OUTPUT
  QU : BOOL; (* CV has reached PV *)
  QD : BOOL; (* CV has reached 0 *)
  CV : INT; (* the count *)
END_VAR
VAR
  was_up, was_down : BOOL;
END_VAR
VAR_TEMP
  up, down : BOOL;
  next : INT;
END_VAR
up := CU AND NOT was_up;
down := CD AND NOT was_down;
next := CV + 1;
IF R THEN
  CV := 0;
ELSIF LD THEN
  CV := PV;
ELSIF up AND NOT down AND next > CV THEN
  CV := next;
ELSIF down AND NOT up AND CV > 0 THEN
  CV := CV - 1;
END_IF;
was_up := CU;
was_down := CD;
QU := CV >= PV;
QD := CV <= 0;
END_FUNCTION_BLOCK
