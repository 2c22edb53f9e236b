(* scans: 1 *)
(* expect: bytes = 5 *)
(* expect: wide = 4 *)
(* expect: capacity = 254 *)
(* expect: temporary = 508 *)
(* expect: cut = "abc" *)
(* expect: left_ = "abc" *)
(* expect: right_ = "" *)
(* expect: mid_ = "c" *)
(* expect: gone = "a" *)
(* expect: inserted = "abcX" *)
(* expect: in_front = "Xabc" *)
(* expect: replaced = "abXY" *)
(* expect: found = 2 *)
(* expect: missing = 0 *)
(* expect: round_trip = "café 😀" *)
(* expect: itself = "bcabc" *)
PROGRAM main
VAR s : STRING := 'abc'; full, round_trip : STRING; cut : STRING[3]; w : WSTRING := "café"; i, bytes, wide, capacity, temporary, found, missing : INT;
  left_, right_, mid_, gone, inserted, in_front, replaced, itself : STRING; END_VAR
bytes := LEN('café');
wide := LEN(w);
FOR i := 1 TO 300 DO full := CONCAT(full, 'x'); END_FOR;
capacity := LEN(full);
temporary := LEN(CONCAT(full, full));
cut := CONCAT(s, 'def');
left_ := LEFT(s, 99);
right_ := RIGHT(s, -1);
mid_ := MID(s, 99, 3);
gone := DELETE(s, 99, 2);
inserted := INSERT(s, 'X', 99);
in_front := INSERT(s, 'X', 0);
replaced := REPLACE(s, 'XY', 5, 3);
found := FIND(w, "af");
missing := FIND(s, '');
round_trip := WSTRING_TO_STRING(CONCAT(w, STRING_TO_WSTRING(' 😀')));
itself := s;
itself := CONCAT(RIGHT(itself, 2), itself);
END_PROGRAM
