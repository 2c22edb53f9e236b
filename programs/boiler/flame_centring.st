// Shares the coal among eight mills so that both sides of the boiler are equally hot.
// Mill i faces mill i + 4. Each complete pair has a PI controller, tuned from a model that is learned online.
FUNCTION_BLOCK FlameCentring
VAR_INPUT
    demand : LREAL;                 // total coal [t/h]
    running : ARRAY[1..8] OF BOOL;
    difference : LREAL;             // flue gas on the left less that on the right [C]
    difference_ok : BOOL := TRUE;
    enable : BOOL := TRUE;          // FALSE gives every running mill the same feed
    adapt : BOOL := TRUE;           // FALSE keeps the gains, and stops the dither
    seed : DINT;
END_VAR
VAR_OUTPUT
    feeds : ARRAY[1..8] OF LREAL;   // [t/h]
    fault : BOOL;
END_VAR
VAR CONSTANT
    OFF_CENTRE : LREAL := 30.0;     // beyond this, the gains are in doubt [C]
    BLANKING : TIME := T#10s;       // for new gains to show their effect
END_VAR
VAR RETAIN
    // The model as commissioned. The paper has mill 3 out of service, so pair 3's effect is assumed.
    model : WRLS := (NA := 2, NU := 4, P0 := 100.0, P0_A_SHARE := 1.0E-4,
                     A_START := [-0.595, -0.3447, 2(0.0)],
                     B_START := [1.281, -26.749, -12.0, 19.525, 4(0.0)]);
END_VAR
VAR
    pairs : ARRAY[1..4] OF PairControl;
    coal : COAL_REDIST;
    since_retuning : TON;
    retune : BOOL;
    active : ARRAY[1..16] OF BOOL;
    n : ARRAY[1..8] OF LREAL;
    i : DINT;
END_VAR
    // `n` and `coal` are still those of the last scan, which is what the boiler has responded to.
    model(Y := difference, U := n, LIVE := coal.PAIR_ON,
          VALID := difference_ok, FREEZE := NOT (adapt AND enable));

    since_retuning(IN := TRUE, PT := BLANKING);
    retune := adapt AND difference_ok AND ABS(difference) > OFF_CENTRE AND since_retuning.Q;
    IF retune THEN
        since_retuning(IN := FALSE);
        since_retuning(IN := TRUE);
    END_IF;

    FOR i := 1 TO 4 DO
        pairs[i](difference := difference, enable := enable AND coal.PAIR_ON[i], hold := NOT difference_ok,
                 pairs := coal.PAIRS, retune := retune AND coal.PAIR_ON[i], a := model.A, b := model.B[i],
                 dither := SEL(adapt, 0.0, 0.02), seed := 4 * seed + i, n => n[i]);
    END_FOR;

    // A mill that trips loses its feed in this very scan, and the others take it up.
    FOR i := 1 TO 8 DO
        active[i] := running[i];
    END_FOR;
    coal(DEMAND := demand, ACTIVE := active, N := n);
    FOR i := 1 TO 8 DO
        feeds[i] := coal.FEED[i];
    END_FOR;
    fault := coal.FAULT OR model.FAULT OR NOT difference_ok;
END_FUNCTION_BLOCK
