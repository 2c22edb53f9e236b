(* scans: 10 *)
(* expect: fast = 10 *)
(* expect: started = 7 *)
(* expect: echo = 7 *)
PROGRAM counter
VAR_INPUT first : INT; END_VAR
VAR_OUTPUT out : INT; END_VAR
VAR fast, started, echo : INT; END_VAR
VAR_EXTERNAL result : INT; END_VAR
fast := fast + 1; out := first; echo := result;
END_PROGRAM
CONFIGURATION Config0
  VAR_GLOBAL result : INT; END_VAR
  RESOURCE Res0 ON PLC
    TASK task0(INTERVAL := T#20ms, PRIORITY := 0);
    PROGRAM main WITH task0 : counter(first := 7, out => result);
  END_RESOURCE
  VAR_CONFIG Res0.main.started : INT := 7; END_VAR
END_CONFIGURATION
