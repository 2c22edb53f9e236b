(* scans: 4 *)
(* expect: pattern = 2 *)
(* expect: inputs = 2 *)
FUNCTION_BLOCK falling
VAR_INPUT clk : BOOL F_EDGE; END_VAR
VAR_OUTPUT q : BOOL; END_VAR
q := clk;
END_FUNCTION_BLOCK
PROGRAM main
VAR fall : F_TRIG; own : falling; k : INT; pattern, inputs : BYTE; END_VAR
k := k + 1;
fall(CLK := k = 2);
own(clk := k = 2);
pattern := SHL(pattern, 1) OR BOOL_TO_BYTE(fall.Q);
inputs := SHL(inputs, 1) OR BOOL_TO_BYTE(own.q);
END_PROGRAM
