(* scans: 1 *)
(* expect: ties = [0, 2, 2, 0, -2, -2] *)
(* expect: high = 32767 *)
(* expect: low = -32768 *)
(* expect: negative = 0 *)
(* expect: nan = 0 *)
(* expect: cut = -2 *)
(* expect: cut_high = 32767 *)
(* expect: folded = 2 *)
PROGRAM main
VAR x : ARRAY[1..6] OF REAL := [0.5, 1.5, 2.5, -0.5, -1.5, -2.5]; ties : ARRAY[1..6] OF INT; big : LREAL := 1.0E9; zero : LREAL;
  i, high, low, nan, cut, cut_high, folded : INT; negative : UINT; END_VAR
FOR i := 1 TO 6 DO ties[i] := REAL_TO_INT(x[i]); END_FOR;
high := LREAL_TO_INT(big);
low := LREAL_TO_INT(-big);
negative := LREAL_TO_UINT(-big);
nan := LREAL_TO_INT(zero / zero);
cut := TRUNC(x[6]);
cut_high := TRUNC(big);
folded := REAL_TO_INT(2.5);
END_PROGRAM
