(* scans: 2 *)
(* expect: on_at_once = true *)
(* expect: first_call = false *)
(* expect: pulses = 0 *)
(* expect: lingers = false *)
PROGRAM main
VAR on, slow : TON; off : TOF; pulse : TP; k, pulses : INT; on_at_once, first_call, lingers : BOOL; END_VAR
k := k + 1;
on(IN := TRUE, PT := T#0s);
slow(IN := TRUE, PT := T#1ms);
off(IN := k = 1, PT := T#0s);
pulse(IN := TRUE, PT := T#0s);
IF k = 1 THEN on_at_once := on.Q; first_call := slow.Q; END_IF;
pulses := pulses + BOOL_TO_INT(pulse.Q);
lingers := off.Q;
END_PROGRAM
