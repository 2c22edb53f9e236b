(* scans: 1 *)
(* expect: n = 12 *)
(* expect: short = "abc" *)
(* expect: long = "a text that is longer than its pin, and more" *)
(* expect: total = 21 *)
(* expect: span = 3 *)
FUNCTION_BLOCK both
VAR_IN_OUT a, b : INT; END_VAR
a := a + 1;
b := b + a * 10 + 1;
END_FUNCTION_BLOCK
FUNCTION append
VAR_IN_OUT text : STRING(10); END_VAR
VAR_INPUT more : STRING; END_VAR
text := CONCAT(text, more);
END_FUNCTION
FUNCTION sum : DINT
VAR_IN_OUT m : ARRAY[*, *] OF INT; END_VAR
VAR_OUTPUT width : DINT; END_VAR
VAR i, j : DINT; END_VAR
width := UPPER_BOUND(m, 2) - LOWER_BOUND(m, 2) + 1;
FOR i := LOWER_BOUND(m, 1) TO UPPER_BOUND(m, 1) DO
  FOR j := LOWER_BOUND(m, 2) TO UPPER_BOUND(m, 2) DO sum := sum + m[i, j]; END_FOR;
END_FOR;
END_FUNCTION
PROGRAM main
VAR twice : both; n : INT; short : STRING(3) := 'a'; long : STRING := 'a text that is longer than its pin';
  grid : ARRAY[-1..0, 5..7] OF INT := [[1, 2, 3], [4, 5, 6]]; total, span : DINT; END_VAR
twice(a := n, b := n);
append(short, 'bcdef');
append(long, ', and more');
total := sum(m := grid, width => span);
END_PROGRAM
