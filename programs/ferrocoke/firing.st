// Sends the gas flows, under interlocks that owe nothing to the model.
PROGRAM Firing
VAR RETAIN
    tripped : BOOL;         // the hot gas is shut off until the operator resets it
    paced : LREAL;          // the production that the setpoints are for; 0 until it has been read [kg/h]
END_VAR
VAR
    overheated, uncooled, unwatched : TON;
    pressed : R_TRIG;
    hot_product : HYSTERESIS;
    taken : UDINT;          // the last of the plans
    pace : LREAL;
END_VAR
    overheated(IN := top_ok AND top > 550.0, PT := T#10s);
    uncooled(IN := flows_ok AND cooling_flow < 0.5 * FLOW_MIN, PT := T#30s);
    // The furnace takes hours to overheat, so there is time to mend a thermocouple or a cable.
    unwatched(IN := NOT (top_ok AND discharge_ok AND flows_ok), PT := T#30m);
    pressed(CLK := reset);
    tripped := (tripped AND NOT pressed.Q) OR overheated.Q OR uncooled.Q OR unwatched.Q;

    // Hot coke burns in air, so it stays in, under full cooling.
    hot_product(XIN1 := discharge, XIN2 := 135.0, EPS := 15.0);
    discharge_permit := NOT (hot_product.Q OR unwatched.Q);
    interlocked := tripped OR NOT discharge_permit;

    // The slow task takes up to 20 minutes to answer a change of production, and the top cools faster than that.
    // Flows in the same ratio keep nearly the same pattern. The band keeps a stoppage from closing them.
    IF flows_ok THEN
        pace := LIMIT(1600.0, production, 2800.0);
        IF automatic AND feedforward AND paced > 0.0 THEN
            hot_setpoint := LIMIT(FLOW_MIN, hot_setpoint * (pace / paced), FLOW_MAX);
            cooling_setpoint := LIMIT(FLOW_MIN, cooling_setpoint * (pace / paced), FLOW_MAX);
        END_IF;
        paced := pace;
    END_IF;

    // A plan is a period old when it arrives. As a move, it cannot undo what the operator has set since.
    IF plans <> taken AND automatic AND NOT interlocked THEN
        hot_setpoint := LIMIT(FLOW_MIN, hot_setpoint + hot_move, FLOW_MAX);
        cooling_setpoint := LIMIT(FLOW_MIN, cooling_setpoint + cooling_move, FLOW_MAX);
    END_IF;
    taken := plans;

    hot_demand := SEL(tripped, hot_setpoint, 0.0);
    low_demand := SEL(tripped, low_setpoint, 0.0);
    cooling_demand := SEL(hot_product.Q, cooling_setpoint, FLOW_MAX);

    // The probe is in for a minute or two, which the slow task would miss.
    IF probe_in AND probe_ok THEN
        probed := probe;
        probings := probings + 1;
    END_IF;
END_PROGRAM
