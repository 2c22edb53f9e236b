// Holds the level of a tank by throttling its inlet valve.

VAR_GLOBAL
    setpoint : LREAL := 50.0;  // the level to hold [%]
    level : LREAL;             // as the gauge reads it [%]
    level_ok : BOOL;           // the gauge answers
    valve : LREAL;             // opening of the inlet [%]
    high_level : BOOL;
END_VAR

PROGRAM Tank
VAR
    smooth : Smooth;  // written in Python: blocks/smooth.py
    pi : PI_VEL := (KP := 6.0, TI := 4.0, U_MIN := 0.0, U_MAX := 100.0);
    too_high : TON;
END_VAR
    smooth(x := level, lag := 0.3);

    // Without a level to go by, the valve shuts. The return to control is bumpless.
    pi(SP := setpoint, PV := smooth.y, MANUAL := NOT level_ok, U_MAN := 0.0, U => valve);

    too_high(IN := smooth.y > 90.0, PT := T#1s, Q => high_level);
END_PROGRAM

CONFIGURATION plant_room
    TASK control(INTERVAL := T#100ms, PRIORITY := 1);
    PROGRAM main WITH control : Tank;
END_CONFIGURATION
