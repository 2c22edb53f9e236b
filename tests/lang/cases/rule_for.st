(* scans: 1 *)
(* expect: never = 0 *)
(* expect: moved = 3 *)
(* expect: to_the_top = 8 *)
(* expect: after = 11 *)
(* expect: after_down = -1 *)
(* expect: down_to_zero = 4 *)
(* expect: longest = 2 *)
(* expect: jumped = 2 *)
(* expect: odd = 9 *)
(* warning: line 26 *)
PROGRAM main
VAR i, last, never, moved, to_the_top, after, after_down, down_to_zero, longest, jumped, odd : INT; s : SINT; u : USINT; l : ULINT; END_VAR
FOR i := 2 TO 5 BY -1 DO never := never + 1; END_FOR;
last := 10;
FOR i := 1 TO last DO moved := moved + 1; last := 3; END_FOR;
FOR s := 120 TO 127 DO to_the_top := to_the_top + 1; END_FOR;
FOR i := 1 TO 10 DO END_FOR;
after := i;
FOR i := 5 TO 0 BY -2 DO END_FOR;
after_down := i;
FOR u := 3 TO 0 BY -1 DO down_to_zero := down_to_zero + 1; END_FOR;
FOR l := 18446744073709551614 TO 18446744073709551615 DO longest := longest + 1; END_FOR;
FOR i := 1 TO 10 DO
  jumped := jumped + 1;
  i := i + 5;
END_FOR;
FOR i := 1 TO 5 DO
  IF i MOD 2 = 0 THEN CONTINUE; END_IF
  odd := odd + i;
END_FOR
END_PROGRAM
