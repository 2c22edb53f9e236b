(* High and low alarm, with a deadband, a delay and acknowledgement.

It goes ACTIVE when IN has been beyond a limit for the whole of DELAY, and clears when IN is back inside by
DEADBAND. UNACKED stays on until the operator acknowledges, even if the alarm has cleared by then. ACK acts
on its rising edge, so a stuck button hides nothing. A FAULT raises the alarm too, as nothing is being
watched. *)
FUNCTION_BLOCK ALARM
VAR_INPUT
    IN : LREAL;                 (* the signal *)
    HIGH : LREAL := 1.0E300;    (* alarm above this *)
    LOW : LREAL := -1.0E300;    (* alarm below this *)
    DEADBAND : LREAL;           (* how far inside the limits IN must return *)
    DELAY : TIME;               (* a shorter excursion is ignored *)
    ACK : BOOL;                 (* acknowledge *)
END_VAR
VAR_OUTPUT
    ACTIVE : BOOL;              (* the alarm is on *)
    UNACKED : BOOL;             (* an alarm has not been acknowledged *)
    FAULT : BOOL;               (* a NaN, an infinity or an impossible parameter *)
END_VAR
VAR
    beyond : TON;
    pressed : R_TRIG;
END_VAR
    FAULT := NOT (ABS(IN) <= 1.0E300 AND MAX(ABS(LOW), ABS(HIGH)) <= 1.0E300
                  AND DEADBAND >= 0.0 AND LOW + DEADBAND <= HIGH - DEADBAND AND DELAY >= T#0s);
    beyond(IN := FAULT OR IN > HIGH OR IN < LOW, PT := MAX(DELAY, T#0s));
    pressed(CLK := ACK);

    UNACKED := (UNACKED AND NOT pressed.Q) OR (beyond.Q AND NOT ACTIVE);
    ACTIVE := beyond.Q OR (ACTIVE AND (FAULT OR IN > HIGH - DEADBAND OR IN < LOW + DEADBAND));
END_FUNCTION_BLOCK
