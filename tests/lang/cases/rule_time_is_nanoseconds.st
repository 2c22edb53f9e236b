(* scans: 1 *)
(* expect: exact = 33333300 *)
(* expect: negative = -1.5 *)
(* expect: scaled = 0.75 *)
(* expect: third = 333333333 *)
(* expect: long = true *)
PROGRAM main
VAR t : TIME := T#33.3333ms; second : TIME := T#1s; exact, third : LINT; negative, scaled : TIME; long : BOOL; END_VAR
exact := LTIME_TO_LINT(t);
negative := T#-1s_500ms;
scaled := second * 0.75;
third := LTIME_TO_LINT(second / 3);
long := T#100000d + LTIME#1ns > T#100000d;
END_PROGRAM
