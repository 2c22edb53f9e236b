(* scans: 1 *)
(* expect: texts = ["1.0", "255", "T#1s500ms", "0.1", "-0.00125", "1.0E20", "1.5E-7", "TRUE", "-9223372036854775808", "D#2024-02-29", "TOD#01:02:03.5", "DT#1969-12-31-23:59:59", "T#0s", "T#-1d2ns", "123456.0", "NaN"] *)
PROGRAM main
VAR texts : ARRAY[1..16] OF STRING; zero : LREAL; END_VAR
texts[1] := REAL_TO_STRING(1.0);
texts[2] := BYTE_TO_STRING(16#FF);
texts[3] := TIME_TO_STRING(T#1500ms);
texts[4] := REAL_TO_STRING(0.1);
texts[5] := LREAL_TO_STRING(-0.00125);
texts[6] := LREAL_TO_STRING(1.0E20);
texts[7] := TO_STRING(1.5E-7);
texts[8] := BOOL_TO_STRING(TRUE);
texts[9] := LINT_TO_STRING(-9223372036854775808);
texts[10] := DATE_TO_STRING(D#2024-02-29);
texts[11] := TOD_TO_STRING(TOD#1:2:3.5);
texts[12] := DT_TO_STRING(DT#1969-12-31-23:59:59);
texts[13] := TIME_TO_STRING(T#0ms);
texts[14] := TIME_TO_STRING(T#-1d2ns);
texts[15] := REAL_TO_STRING(123456.0);
texts[16] := LREAL_TO_STRING(zero / zero);
END_PROGRAM
