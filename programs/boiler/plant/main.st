// A simulated boiler with mill 3 out of service. Two pairs of mills drift, from 1500 s to 2100 s.

VAR_GLOBAL
    demand : LREAL := 700.0;
    running : ARRAY[1..8] OF BOOL := [TRUE, TRUE, FALSE, 5(TRUE)];
    feeds : ARRAY[1..8] OF LREAL;
    left, right : LREAL := 1000.0;
    worn : ARRAY[1..4] OF LREAL := [1.281, 20.0, -12.0, 19.525];
END_VAR

PROGRAM Furnace
VAR
    flame : FlameModel;
END_VAR
    flame(feeds := feeds, running := running, worn := worn);
    left := 1000.0 + flame.difference / 2.0;
    right := 1000.0 - flame.difference / 2.0;
END_PROGRAM

CONFIGURATION boiler_plant
    RESOURCE plant ON PLC
        TASK physics(INTERVAL := T#1s, PRIORITY := 1);
        PROGRAM main WITH physics : Furnace;
    END_RESOURCE
END_CONFIGURATION
