(* scans: 1 *)
(* expect: picked = [30, 10, 20, 30, 30] *)
(* expect: crossed = 1 *)
(* expect: text = "b" *)
(* expect: narrowed = 100 *)
(* expect: latest = "2024-01-02" *)
PROGRAM main
VAR picked : ARRAY[-1..3] OF INT; k, crossed, narrowed : INT; big : DINT := 100000; text : STRING; latest : DATE; END_VAR
FOR k := -1 TO 3 DO picked[k] := MUX(k, 10, 20, 30); END_FOR;
crossed := LIMIT(9, k, 1);
text := MUX(k - 3, 'a', 'b', 'c');
narrowed := LIMIT(0, big, 100);
latest := MAX(D#2023-12-31, D#2024-01-02, D#2024-01-01);
END_PROGRAM
