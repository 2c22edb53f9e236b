// Shifts coal between two opposite mills, to bring the flame to the centre.
FUNCTION_BLOCK PairControl
VAR_INPUT
    difference : LREAL;         // left less right [C]
    enable : BOOL;              // both mills are running, and centring is on
    hold : BOOL;                // the difference is not to be trusted
    pairs : DINT;               // how many share the work
    retune : BOOL;              // take new gains from the model
    a : ARRAY[1..4] OF LREAL;   // the model, as WRLS gives it
    b : LREAL;
    dither : LREAL;             // size of the test signal
    seed : DINT;
END_VAR
VAR_OUTPUT
    n : LREAL;                  // relative difference of the two feeds
END_VAR
VAR CONSTANT
    N_MAX : LREAL := 0.4;
    KP_MAX : LREAL := 0.02;     // a pair with little effect would be given a huge gain
END_VAR
VAR RETAIN
    rule : TUNE_STEP;           // it keeps its gains when the model is unstable
END_VAR
VAR
    pi : PI_VEL;
    probe : DITHER;
    old_kp : LREAL;
    restart : BOOL;
END_VAR
    old_kp := rule.KP;
    IF retune OR old_kp = 0.0 THEN
        rule(A := a, B := b);
    END_IF;

    // When the gain changes sign, what has been integrated so far pushes the wrong way.
    restart := NOT enable OR rule.KP * old_kp < 0.0;
    pi(SP := 0.0, PV := difference, TI := rule.TI, U_MIN := -N_MAX, U_MAX := N_MAX,
       KP := LIMIT(-KP_MAX, rule.KP, KP_MAX) / DINT_TO_LREAL(MAX(pairs, 1)),
       MANUAL := restart OR hold, U_MAN := SEL(restart, pi.U, 0.0));

    // One error drives all the pairs. Only their own dither lets the model tell them apart.
    probe(AMPLITUDE := SEL(enable AND NOT hold, 0.0, dither), SEED := seed, TS := T#5s);
    n := LIMIT(-N_MAX, pi.U + probe.OUT, N_MAX);
END_FUNCTION_BLOCK
