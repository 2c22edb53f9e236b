(* scans: 2 *)
(* expect: flags = 9 *)
(* expect: third = true *)
(* expect: step = 2 *)
(* expect: on = true *)
(* expect: state = "Open" *)
(* expect: door = "Open" *)
(* expect: count = 4 *)
(* expect: whole = 3 *)
(* expect: now = 0.01 *)
(* expect: lamp = true *)
(* expect: own = 5 *)
(* expect: named = 3 *)
(* expect: ticks = 2 *)
{attribute 'qualified_only'}
TYPE Valve : (Shut, Open) BYTE; Gate : (Open := 10, Closed); END_TYPE
VAR_GLOBAL CONSTANT SIZE : INT := 2 * HALF; HALF : INT := 2; THIRD_BIT : INT := 3; END_VAR
VAR_GLOBAL shared : INT := 5; END_VAR
/* A project's own TON wins over the library's. */
FUNCTION_BLOCK TON VAR_OUTPUT n : INT; END_VAR n := shared; END_FUNCTION_BLOCK
FUNCTION add3 : INT VAR_INPUT a : INT := 1; b : INT := 2; END_VAR add3 := a + b; END_FUNCTION
PROGRAM ticker VAR_OUTPUT n : INT; END_VAR n := n + 1; END_PROGRAM
PROGRAM main
VAR flags : WORD; third, on : BOOL; step, count, whole, own, named, ticks : INT; state : Valve; door : Gate; now : TIME;
  timers : ARRAY[1..SIZE] OF TON; switch AT %IX0.0 : BOOL := TRUE; lamp AT %QX0.1 : BOOL; END_VAR
(* outer (* inner *) still a comment *)
flags.0 := TRUE; flags.%X3 := TRUE; // a bit
third := flags.THIRD_BIT;
step := step + 1;
on := AND(third, step > 1);
state := Valve#Open;
IF state = Valve.Open THEN door := Open; END_IF
count := UPPER_BOUND(timers, 1);
whole := TO_INT(2.6);
now := TIME();
%QX0.1 := switch;
timers[step](n => own);
named := add3(a := 1);
ticker();
ticks := ticker.n;
END_PROGRAM // the very end
