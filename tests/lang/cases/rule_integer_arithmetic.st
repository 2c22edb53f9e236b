(* scans: 1 *)
(* expect: product = 90000 *)
(* expect: stored = 24464 *)
(* expect: average = 30000 *)
(* expect: quotient = 1000000000 *)
(* expect: above = true *)
(* expect: inverse = 240 *)
(* expect: shifted = 128 *)
(* expect: rotated = 3 *)
(* expect: gap = -5 *)
(* expect: mixed = true *)
(* expect: huge = true *)
PROGRAM main
VAR n : INT := 300; big : INT := 30000; u : UDINT := 3000000000; b : BYTE := 16#0F; edge : BYTE := 16#81;
  five : UINT := 5; ten : UINT := 10; minus : DINT := -1; long : LINT := -1; top : ULINT := 18446744073709551615;
  product, gap : DINT; stored, average : INT; quotient : UDINT; above, mixed, huge : BOOL; inverse, shifted, rotated : DWORD; END_VAR
product := n * n;
stored := n * n;
average := (big + big) / 2;
quotient := u / 3;
above := u > 2000000000;
inverse := NOT b;
shifted := SHL(edge, 7);
rotated := ROL(edge, 1);
gap := UINT_TO_DINT(five) - ten;
mixed := minus < u;
huge := long < top;
END_PROGRAM
