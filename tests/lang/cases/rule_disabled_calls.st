(* scans: 1 *)
(* expect: kept = 7 *)
(* expect: added = 7 *)
(* expect: ran = 3 *)
(* expect: ok = true *)
(* expect: skipped = false *)
(* expect: text = "old" *)
(* expect: out = 7 *)
(* expect: flag = false *)
(* expect: idle = true *)
FUNCTION three : INT
VAR_OUTPUT also : INT; END_VAR
three := 3; also := 3;
END_FUNCTION
PROGRAM main
VAR kept, added, ran, out : INT := 7; no, ok, idle : BOOL; skipped, flag : BOOL := TRUE; text : STRING := 'old'; t : TON; END_VAR
kept := three(EN := no, also => out);
added := ADD(EN := no, IN1 := 1, IN2 := 2, ENO => skipped);
ran := ADD(EN := TRUE, IN1 := 1, IN2 := 2, ENO => ok);
text := CONCAT(EN := no, IN1 := 'a', IN2 := 'b');
t(IN := FALSE, NOT Q => idle);
t(EN := no, IN := TRUE);
flag := t.ENO OR t.IN;
END_PROGRAM
