(* Off-delay timer.

   Q follows IN on, and stays on for PT after IN turns off. With PT = 0 it follows IN. *)
FUNCTION_BLOCK TOF
VAR_INPUT
  IN : BOOL; (* starts the timer when it turns off *)
  PT : TIME; (* the delay *)
END_VAR
VAR_OUTPUT
  Q : BOOL; (* IN is on, or was less than PT ago *)
  ET : TIME; (* the time since IN turned off, up to PT *)
END_VAR
VAR
  was_on : BOOL;
  start : TIME;
END_VAR
IF IN THEN
  Q := TRUE;
  ET := T#0s;
ELSIF Q THEN
  start := SEL(NOT was_on, TIME(), MIN(start, TIME() - ET)); // after a restart the clock is behind a retained start
  Q := TIME() - start < PT;
  ET := SEL(Q, MAX(PT, T#0s), TIME() - start);
END_IF;
was_on := IN;
END_FUNCTION_BLOCK
