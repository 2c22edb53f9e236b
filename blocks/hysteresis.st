(* Compares two values, with a band in which the answer stays as it was.

Q goes on when XIN1 is above XIN2 + EPS, and off when it is below XIN2 - EPS. The pins have the names
that other IEC 61131-3 libraries give them. *)
FUNCTION_BLOCK HYSTERESIS
VAR_INPUT
    XIN1 : LREAL;   (* the signal *)
    XIN2 : LREAL;   (* the level *)
    EPS : LREAL;    (* the band to each side of the level *)
END_VAR
VAR_OUTPUT
    Q : BOOL;       (* the signal is above the level *)
    FAULT : BOOL;   (* a NaN, an infinity or a negative EPS: Q holds *)
END_VAR
    FAULT := NOT (EPS >= 0.0 AND ABS(XIN1 - XIN2) + EPS <= 1.0E300);
    IF NOT FAULT THEN
        Q := XIN1 > XIN2 + EPS OR (Q AND XIN1 >= XIN2 - EPS);
    END_IF;
END_FUNCTION_BLOCK
