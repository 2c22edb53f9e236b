// Flame centring in a tangentially fired boiler with eight coal mills.

VAR_GLOBAL RETAIN
    automatic : BOOL := TRUE;
    adapt : BOOL := TRUE;
END_VAR

VAR_GLOBAL
    demand : LREAL;                 // total coal, from the unit's master controller [t/h]
    running : ARRAY[1..8] OF BOOL;
    left, right : LREAL;            // flue gas temperatures [C]
    demand_ok, running_ok, left_ok, right_ok : BOOL;
    difference : LREAL;             // [C]
    feeds : ARRAY[1..8] OF LREAL;   // [t/h]
    acknowledge : BOOL;
END_VAR

PROGRAM Firing
VAR CONSTANT
    NOT_A_NUMBER : LREAL := 0.0 / 0.0;
END_VAR
VAR
    centring : FlameCentring;
    off_centre : ALARM;
    i : INT;
END_VAR
    difference := left - right;
    centring(demand := demand, running := running, difference := difference,
             difference_ok := left_ok AND right_ok, enable := automatic, adapt := adapt, feeds => feeds);

    // Feeds worked out from an unknown demand would cut the coal as soon as the link came up.
    // A NaN is never sent, so the feeders keep what they have.
    IF NOT (demand_ok AND running_ok) THEN
        FOR i := 1 TO 8 DO
            feeds[i] := NOT_A_NUMBER;
        END_FOR;
    END_IF;

    off_centre(IN := ABS(difference), HIGH := 50.0, DEADBAND := 10.0, DELAY := T#1m, ACK := acknowledge);
END_PROGRAM

CONFIGURATION boiler
    RESOURCE controller ON PLC
        TASK control(INTERVAL := T#1s, PRIORITY := 1);
        PROGRAM main WITH control : Firing;
    END_RESOURCE
END_CONFIGURATION
