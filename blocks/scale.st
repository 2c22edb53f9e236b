(* Scaling: maps one range onto another, along a straight line.

Either range can run downwards. Outside the input's range the line goes on, unless CLIP is set. *)
FUNCTION_BLOCK SCALE
VAR_INPUT
    IN : LREAL;                 (* the signal *)
    IN_LOW : LREAL;             (* the input that gives OUT_LOW *)
    IN_HIGH : LREAL := 1.0;     (* the input that gives OUT_HIGH *)
    OUT_LOW : LREAL;            (* one end of the output's range *)
    OUT_HIGH : LREAL := 1.0;    (* the other end *)
    CLIP : BOOL;                (* keep OUT within its range *)
END_VAR
VAR_OUTPUT
    OUT : LREAL;                (* the scaled signal *)
    OUTSIDE : BOOL;             (* IN is outside its range *)
    FAULT : BOOL;               (* a NaN, an infinity or an empty input range: OUT holds *)
END_VAR
VAR_TEMP
    fraction, scaled : LREAL;
END_VAR
    fraction := (IN - IN_LOW) / (IN_HIGH - IN_LOW);
    scaled := (1.0 - fraction) * OUT_LOW + fraction * OUT_HIGH;  // exact at both ends
    FAULT := NOT (ABS(scaled) <= 1.0E300 AND ABS(IN_HIGH - IN_LOW) <= 1.0E300);
    IF NOT FAULT THEN
        OUTSIDE := fraction < 0.0 OR fraction > 1.0;
        OUT := SEL(CLIP, scaled, LIMIT(MIN(OUT_LOW, OUT_HIGH), scaled, MAX(OUT_LOW, OUT_HIGH)));
    END_IF;
END_FUNCTION_BLOCK
