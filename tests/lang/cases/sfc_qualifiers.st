(* scans: 12 *)
(* expect: patterns = [1920, 2046, 1024, 64, 1536, 384, 30, 510, 2016, 0] *)
FUNCTION_BLOCK chart
VAR_OUTPUT q : ARRAY[1..10] OF BOOL; END_VAR
VAR n, s, p1, p0, l, d, sd, ds, sl, late : BOOL; END_VAR
INITIAL_STEP idle: show(S); END_STEP
TRANSITION FROM idle TO work := TRUE; END_TRANSITION
STEP work: (* scans 2 to 5 *)
  n(N); s(S); p1(P1); p0(P0); l(L, T#20ms); d(D, T#20ms); sd(SD, T#60ms); ds(DS, T#20ms); sl(SL, T#60ms); late(DS, T#60ms);
END_STEP
TRANSITION FROM work TO rest := work.T >= T#40ms; END_TRANSITION
STEP rest: END_STEP
TRANSITION FROM rest TO clear := rest.T >= T#60ms; END_TRANSITION
STEP clear: s(R); sd(R); ds(R); END_STEP (* scan 12 *)
ACTION show:
  q[1] := n; q[2] := s; q[3] := p1; q[4] := p0; q[5] := l; q[6] := d; q[7] := sd; q[8] := ds; q[9] := sl; q[10] := late;
END_ACTION
END_FUNCTION_BLOCK
PROGRAM main
VAR c : chart; patterns : ARRAY[1..10] OF WORD; i : INT; END_VAR
c();
FOR i := 1 TO 10 DO patterns[i] := SHL(patterns[i], 1) OR BOOL_TO_WORD(c.q[i]); END_FOR;
END_PROGRAM
