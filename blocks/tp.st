(* Pulse timer.

   A rising edge of IN turns Q on for PT. Edges during the pulse are ignored. With PT = 0 there is no pulse. *)
FUNCTION_BLOCK TP
VAR_INPUT
  IN : BOOL; (* starts the pulse when it turns on *)
  PT : TIME; (* the length of the pulse *)
END_VAR
VAR_OUTPUT
  Q : BOOL; (* the pulse *)
  ET : TIME; (* the time since the pulse began; PT after it, until IN is off *)
END_VAR
VAR
  was_on : BOOL;
  start : TIME;
END_VAR
IF IN AND NOT was_on AND NOT Q THEN
  start := TIME();
  ET := T#0s;
  Q := TRUE;
END_IF;
IF Q THEN
  start := MIN(start, TIME() - ET); // after a restart the clock is behind a retained start
  Q := TIME() - start < PT;
  ET := SEL(Q, MAX(PT, T#0s), TIME() - start);
END_IF;
IF NOT Q AND NOT IN THEN ET := T#0s; END_IF;
was_on := IN;
END_FUNCTION_BLOCK
