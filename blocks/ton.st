(* On-delay timer.

   Q turns on once IN has been on for PT. With PT = 0 it turns on at once. *)
FUNCTION_BLOCK TON
VAR_INPUT
  IN : BOOL; (* starts the timer, and resets it when off *)
  PT : TIME; (* the delay *)
END_VAR
VAR_OUTPUT
  Q : BOOL; (* IN has been on for PT *)
  ET : TIME; (* the time that IN has been on, up to PT *)
END_VAR
VAR
  was_on : BOOL;
  start : TIME;
END_VAR
IF NOT IN THEN
  Q := FALSE;
  ET := T#0s;
ELSIF NOT Q THEN
  start := SEL(was_on, TIME(), MIN(start, TIME() - ET)); // after a restart the clock is behind a retained start
  Q := TIME() - start >= PT;
  ET := SEL(Q, TIME() - start, MAX(PT, T#0s));
END_IF;
was_on := IN;
END_FUNCTION_BLOCK
