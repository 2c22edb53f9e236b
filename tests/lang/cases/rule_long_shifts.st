(* scans: 1 *)
(* expect: left = 0 *)
(* expect: right = 0 *)
(* expect: long = 0 *)
(* expect: backwards = 0 *)
(* expect: round = 24 *)
(* expect: signed = 32767 *)
(* expect: mask = 1099511627775 *)
(* expect: bits = 4 *)
PROGRAM main
VAR w : WORD := 16#FFFF; lw : LWORD := 1; b : BYTE := 16#81; n : INT := 16; minus : INT := -1; twelve : DINT := 12;
  left, right, backwards : WORD; long, mask : LWORD; round : BYTE; signed : INT; bits : DINT; END_VAR
left := SHL(w, n);
right := SHR(w, n + 240);
long := SHL(lw, n * 4);
backwards := SHL(w, minus);
round := ROL(b, n + 4);
signed := SHR(minus, 1);
mask := SHL(1, n + 24) - 1;
bits := twelve AND 6;
END_PROGRAM
