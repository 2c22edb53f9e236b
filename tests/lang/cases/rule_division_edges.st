(* scans: 1 *)
(* expect: rest = 0 *)
(* expect: infinite = Infinity *)
(* expect: nan = NaN *)
(* expect: wrapped = -2147483648 *)
(* expect: long = -9223372036854775808 *)
(* expect: rest_of_minimum = 0 *)
(* expect: signs = [1, -1, 1, -1] *)
PROGRAM main
VAR zero : DINT; minus : DINT := -1; least : DINT := -2147483648; least_long : LINT := -9223372036854775808; nothing : LREAL;
  seven : INT := 7; three : INT := 3; rest, wrapped, rest_of_minimum : DINT; long : LINT; infinite, nan : LREAL; signs : ARRAY[1..4] OF INT; END_VAR
rest := 7 MOD zero;
infinite := 1.0 / nothing;
nan := nothing / nothing;
wrapped := least / minus;
long := least_long / minus;
rest_of_minimum := least MOD minus;
signs[1] := seven MOD three; signs[2] := -seven MOD three; signs[3] := seven MOD -three; signs[4] := -seven MOD -three;
END_PROGRAM
