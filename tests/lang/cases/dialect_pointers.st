(* scans: 1 *)
(* expect: n = 8 *)
(* expect: through = 9 *)
(* expect: second = 20 *)
(* expect: valid = [false, true] *)
(* expect: size = 12 *)
(* expect: bytes = [97, 66] *)
(* expect: text = "aB" *)
(* expect: linked = 2 *)
TYPE link : STRUCT value : INT; next : POINTER TO link; END_STRUCT; END_TYPE
FUNCTION bump : INT
VAR_INPUT r : REFERENCE TO INT; END_VAR
r := r + 1;
bump := r;
END_FUNCTION
PROGRAM main
VAR n, through, second, linked : INT; p : REF_TO INT; r : REFERENCE TO INT; a : ARRAY[1..6] OF INT := [10, 20]; valid : ARRAY[1..2] OF BOOL;
  size : UDINT; text : STRING := 'ab'; chars : POINTER TO ARRAY[1..32000] OF BYTE; bytes : ARRAY[1..2] OF BYTE;
  tail : link := (value := 2); head : link := (value := 1, next := ADR(tail)); END_VAR
p := REF(n);
p^ := 7;
valid[1] := __ISVALIDREF(r);
r REF= n;
valid[2] := __ISVALIDREF(r);
through := bump(r) + 1;
p := ADR(a);
second := p[1];
size := SIZEOF(a);
chars := ADR(text);
chars^[2] := 66;
bytes[1] := chars^[1]; bytes[2] := chars^[2];
linked := head.next^.value;
END_PROGRAM
