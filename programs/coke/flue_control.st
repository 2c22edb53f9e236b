// One side of a battery block: what is measured there, what the operator chooses, and what is sent.
TYPE Flue : STRUCT
    co : LREAL;                 // in the waste gas [%]
    co_ok : BOOL;
    temperature : LREAL;        // of the waste gas [C]
    temperature_ok : BOOL;
    alternation : BOOL;         // the block's regenerators are changing over
    manual : BOOL;
    manual_draught : LREAL;     // [Pa]
    draught : LREAL;            // [Pa]
    alarm : BOOL;               // this side needs the operator
END_STRUCT END_TYPE

// Holds the CO of one side by its draught. More draught draws in more air, which burns the CO.
FUNCTION_BLOCK FlueControl
VAR_INPUT
    setpoint : LREAL;           // CO [%]
    adapt : BOOL;               // keep looking for better gains
    seek : BOOL;                // move the setpoint to where the waste gas is hottest
    seek_min, seek_max : LREAL; // but stay between these [%]
END_VAR
VAR_IN_OUT
    flue : Flue;
    pi : PI_VEL;                // the caller's, so that it has a short name to watch
END_VAR
VAR_OUTPUT
    target : LREAL;             // the setpoint in use [%]
END_VAR
VAR CONSTANT
    PERIOD : TIME := T#8s;
    USUAL_DRAUGHT : LREAL := 216.0;
END_VAR
VAR RETAIN
    gains : PROBE_ADAPT;
    hottest : PEAK_SEEK;
END_VAR
VAR
    gate : ALTERNATION_GATE;
    automatic : BOOL;
END_VAR
    gate(ALTERNATION := flue.alternation, U := pi.U, U0 := USUAL_DRAUGHT, TS := PERIOD);
    automatic := flue.co_ok AND NOT flue.manual;

    hottest(ENABLE := seek, PV := flue.temperature, VALID := automatic AND flue.temperature_ok,
            START := setpoint, SP_MIN := seek_min, SP_MAX := seek_max, STRIDE := 0.02, MARGIN := 0.2);
    target := SEL(seek AND NOT hottest.FAULT, setpoint, hottest.SP);

    // The search starts from the Ziegler-Nichols gains of the plant as it was commissioned.
    gains(ENABLE := adapt, SP := target, PV := flue.co, TS := PERIOD, VALID := automatic,
          HOLD := gate.HOLD, SECTION_END := gate.SECTION_END, KP0 := 2315.3892, TI0 := 28.5714);

    // Without a reading to trust, the draught rests at its recent mean.
    pi(SP := target, PV := flue.co, TS := PERIOD, KP := gains.KP, TI := gains.TI, REVERSE := TRUE,
       U0 := USUAL_DRAUGHT, U_MIN := 150.0, U_MAX := 280.0,
       MANUAL := gate.HOLD OR NOT automatic, U_MAN := SEL(flue.manual, gate.U_HOLD, flue.manual_draught));
    flue.draught := pi.U;

    IF NOT flue.manual THEN
        flue.manual_draught := pi.U;  // so that going to manual is bumpless too
    END_IF;
    flue.alarm := NOT flue.co_ok OR gate.STUCK OR pi.FAULT OR (seek AND hottest.FAULT);
END_FUNCTION_BLOCK
