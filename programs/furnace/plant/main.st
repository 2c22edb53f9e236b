// Five identical simulated furnaces, at rest at 495 C with their fuel valves half open.

VAR_GLOBAL
    fuel : ARRAY[1..5] OF LREAL := [5(50.0)];           // [%]
    temperature : ARRAY[1..5] OF LREAL := [5(495.0)];   // [C]
    mismatch : INT(0..4);       // 0 is the furnace that the controllers know
    disturbance : LREAL;        // added to the temperatures [C]
END_VAR

PROGRAM Furnaces
VAR CONSTANT
    // Wang, Jin and Zhang, eq. 14 to 18.
    GAINS : ARRAY[0..4] OF LREAL := [1.0, 1.2435, 1.0281, 0.7946, 0.9531];
    LAGS : ARRAY[0..4] OF LREAL := [350.0, 416.0920, 303.4846, 447.6266, 274.7961];
    DELAYS : ARRAY[0..4] OF LREAL := [300.0, 232.8576, 384.7067, 382.3512, 374.8324];
END_VAR
VAR
    heaters : ARRAY[1..5] OF FOPDT;
    i : INT;
END_VAR
    FOR i := 1 TO 5 DO
        heaters[i](IN := fuel[i], GAIN := GAINS[mismatch], LAG := LAGS[mismatch], DELAY := DELAYS[mismatch],
                   IN0 := 50.0, OUT0 := 495.0 + disturbance, OUT => temperature[i]);
    END_FOR;
END_PROGRAM

CONFIGURATION furnace_plant
    RESOURCE plant ON PLC
        TASK physics(INTERVAL := T#30s, PRIORITY := 1);
        PROGRAM main WITH physics : Furnaces;
    END_RESOURCE
END_CONFIGURATION
