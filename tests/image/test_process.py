"""The process image between two real processes."""

from support import program, running, write


def test_no_reader_sees_half_a_scan_and_no_scan_half_a_write(tmp_path):
    task = "CONFIGURATION c TASK t(INTERVAL := T#200us); PROGRAM main WITH t : main; END_CONFIGURATION\n"
    body = "n := n + 1; FOR i := 1 TO 2000 DO all[i] := n; END_FOR; torn := torn OR a + b <> 0;"
    variables = "n : DINT; all : ARRAY[1..2000] OF DINT; i : INT; a, b : LINT; torn : BOOL;"
    with running(write(tmp_path, {"main.st": program(variables, body, task)})) as plc:
        for number in range(200):
            plc.ask("set", values={"main.a": number << 40, "main.b": -number << 40})
            n, values = (part["value"] for part in plc.ask("get", names=["main.n", "main.all"]))
            assert set(values) == {n}
        assert (plc["main.torn"], plc["main.a"]) == (False, 199 << 40)
