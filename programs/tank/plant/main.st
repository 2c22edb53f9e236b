// A simulated tank: the inlet fills it, and it drains faster the fuller it is.

VAR_GLOBAL
    valve : LREAL;          // [%]
    level : LREAL := 20.0;  // [%]
    drain : LREAL := 0.5;   // outflow over the root of the level
END_VAR

PROGRAM Tank
VAR CONSTANT
    STEP_SECONDS : LREAL := 0.1;
END_VAR
    level := LIMIT(0.0, level + STEP_SECONDS * (0.1 * valve - drain * SQRT(level)), 100.0);
END_PROGRAM

CONFIGURATION simulated
    TASK physics(INTERVAL := T#100ms, PRIORITY := 1);
    PROGRAM main WITH physics : Tank;
END_CONFIGURATION
