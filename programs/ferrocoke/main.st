// The heat pattern of a ferro-coke shaft furnace, after Hashimoto et al.
// A slow task estimates the inside and plans the gas flows. A fast one sends them, and has the last word.

// The operator's.
VAR_GLOBAL RETAIN
    automatic : BOOL;                       // FALSE is guidance: the operator acts on the advice
    feedforward : BOOL := TRUE;             // in automatic, the flows keep pace with production
    top_setpoint : LREAL := 445.0;          // [C]
    discharge_setpoint : LREAL := 87.0;     // [C]
    internal_min : LREAL := 790.0;          // [C]
    hot_setpoint : LREAL := 2050.0;         // in automatic the controller moves these two [Nm3/h]
    cooling_setpoint : LREAL := 2400.0;
    low_setpoint : LREAL := 50.0;
END_VAR

// From the furnace.
VAR_GLOBAL
    hot_flow, cooling_flow, low_flow : LREAL;   // [Nm3/h]
    production : LREAL;                         // [kg/h]
    flows_ok : BOOL;
    top, discharge : LREAL;                     // [C]
    top_ok, discharge_ok : BOOL;
    wall : ARRAY[1..5] OF LREAL;                // from the top down [C]
    wall_ok : ARRAY[1..5] OF BOOL;
    probe : ARRAY[1..3] OF LREAL;               // from the wall inward [C]
    probe_ok, probe_in : BOOL;
END_VAR

// Of the fast task.
VAR_GLOBAL
    hot_demand, cooling_demand, low_demand : LREAL; // [Nm3/h]
    discharge_permit : BOOL;
    reset : BOOL;                               // a push button, for a trip
    interlocked : BOOL;                         // the demands are not the setpoints
    probed : ARRAY[1..3] OF LREAL;              // the probe's last good readings [C]
    probings : UDINT;                           // changes with each of them
END_VAR

// Of the slow task. The fast one sees them from the end of the period in which they were made.
VAR_GLOBAL
    holding_time : LREAL;                       // above 750 C [h]
    internal : LREAL;                           // estimated [C]
    hot_advice, cooling_advice : LREAL;         // [Nm3/h]
    advice_ok : BOOL;
    degraded : BOOL;                            // the estimate lacks a measurement
    hot_move, cooling_move : LREAL;             // [Nm3/h]
    plans : UDINT;                              // changes with each pair of moves
END_VAR

VAR_GLOBAL CONSTANT
    FLOW_MIN : LREAL := 1000.0;                 // of the hot and the cooling tuyere [Nm3/h]
    FLOW_MAX : LREAL := 3500.0;
END_VAR

CONFIGURATION ferrocoke
    RESOURCE controller ON PLC
        TASK fast(INTERVAL := T#1s, PRIORITY := 1);
        TASK slow(INTERVAL := T#10m, PRIORITY := 2);
        PROGRAM firing WITH fast : Firing;
        PROGRAM pattern WITH slow : HeatPattern;
    END_RESOURCE
END_CONFIGURATION
