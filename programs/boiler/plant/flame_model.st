// A simulated flame. A call takes it to the next sample, 1 s on.
// The dynamics are those of Marjanović et al. The disturbance, the noise and the drift are assumed.
FUNCTION_BLOCK FlameModel
VAR_INPUT
    feeds : ARRAY[1..8] OF LREAL;   // [t/h]
    running : ARRAY[1..8] OF BOOL;
    worn : ARRAY[1..4] OF LREAL := [1.281, -26.749, -12.0, 19.525];  // each pair's effect after the drift
    seed : DINT;
END_VAR
VAR_OUTPUT
    difference : LREAL;             // left less right [C]
END_VAR
VAR CONSTANT
    COMMISSIONED : ARRAY[1..4] OF LREAL := [1.281, -26.749, -12.0, 19.525];
    TWO_PI : LREAL := 6.283185307179586;
END_VAR
VAR
    flame : ARX := (A := [-0.595, -0.3447, 0.0, 0.0]);
    turbulence : NOISE;
    seconds, wear, lean, push, total : LREAL;
    i : DINT;
END_VAR
    seconds := TIME_TO_LREAL(TIME()) / 1000.0;
    wear := LIMIT(0.0, (seconds - 1500.0) / 600.0, 1.0);

    // Uneven coal and any mill without a partner lean the flame. 0.0603 makes this a steady effect in C.
    lean := 40.0 * MIN(seconds / 300.0, 1.0) + 20.0 * SIN(TWO_PI * seconds / 900.0);
    turbulence(SIGMA := 0.3, SEED := -seed);
    push := 0.0603 * lean + turbulence.OUT;

    FOR i := 1 TO 4 DO
        total := feeds[i] + feeds[i + 4];
        IF running[i] AND running[i + 4] AND MIN(feeds[i], feeds[i + 4]) > 0.0 THEN
            push := push + (COMMISSIONED[i] + wear * (worn[i] - COMMISSIONED[i]))
                           * 2.0 * (feeds[i] - feeds[i + 4]) / total;
        END_IF;
    END_FOR;
    flame(IN := push, OUT => difference);
END_FUNCTION_BLOCK
