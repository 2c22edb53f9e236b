// A simulated ferro-coke furnace: its valves, its sensors, and the coal and the wall that change under it.

VAR_GLOBAL
    hot_demand, hot_flow : LREAL := 2050.0;         // [Nm3/h]
    cooling_demand, cooling_flow : LREAL := 2400.0;
    low_demand, low_flow : LREAL := 50.0;
    discharge_permit : BOOL := TRUE;
    schedule, production : LREAL := 2184.0;         // wanted and made [kg/h]
    // The top, the discharge, five in the wall and three in the probe; at first, as in the steady state [C]
    readings : ARRAY[1..10] OF LREAL := [445.0, 87.0, 703.0, 827.0, 900.0, 460.0, 206.0, 838.0, 778.0, 728.0];
    probe_in : BOOL;

    // For tests to change.
    seed : DINT;
    broken : ARRAY[1..10] OF BOOL;
    probing : BOOL := TRUE;
    blower_failed : BOOL;
END_VAR

PROGRAM FerroCoke
VAR CONSTANT
    STEP : DINT := 60;  // of the heat transfer [s]
    BIAS : ARRAY[1..10] OF LREAL := [0.0, 0.0, 4.0, -4.0, -4.0, 4.0, -4.0, 3(0.0)];
    OPEN_CIRCUIT : LREAL := -3276.8;
    TWO_PI : LREAL := 6.283185307179586;
END_VAR
VAR
    furnace : TrueFurnace;
    noise : ARRAY[1..10] OF NOISE;
    seconds : DINT;
    hours, coal : LREAL;
    n : INT;
END_VAR
    hot_flow := hot_demand;
    cooling_flow := SEL(blower_failed, cooling_demand, 0.0);
    low_flow := low_demand;
    production := SEL(discharge_permit, 0.0, schedule);

    IF seconds MOD STEP = 0 THEN
        hours := DINT_TO_LREAL(seconds) / 3600.0;
        // Two changes of the brand of coal, and a burden that leans on the wall more and less.
        coal := 1.0 + 0.08 * LIMIT(0.0, (hours - 6.0) / 4.0, 1.0) - 0.14 * LIMIT(0.0, (hours - 36.0) / 4.0, 1.0);
        furnace(seconds := STEP, hot := hot_flow, cooling := cooling_flow, low := low_flow,
                production := production, specific_heat := 1500.0 * coal,
                heat_loss := 2.0 + SIN(TWO_PI * hours / 48.0));
        FOR n := 1 TO 10 DO
            noise[n](SIGMA := 2.0, SEED := 10 * seed + n);
        END_FOR;
    END_IF;
    FOR n := 1 TO 10 DO
        readings[n] := SEL(broken[n], furnace.sensed[n] + BIAS[n] + noise[n].OUT, OPEN_CIRCUIT);
    END_FOR;

    // For the last two minutes of each shift.
    probe_in := probing AND seconds MOD (8 * 3600) >= 8 * 3600 - 120;
    seconds := seconds + 1;
END_PROGRAM

CONFIGURATION ferrocoke_plant
    RESOURCE plant ON PLC
        TASK physics(INTERVAL := T#1s, PRIORITY := 1);
        PROGRAM main WITH physics : FerroCoke;
    END_RESOURCE
END_CONFIGURATION
