"""Running unattended: systemd, restarts, an unprivileged user, and a wall clock that jumps."""

import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from device import GLOBALS
from support import PATIENCE, cyplc, needed, program, running, wait_for, write

COUNTER = program("n : DINT; d : DINT := 1;", "n := n + 1 / d; out := 7;", GLOBALS)


@pytest.mark.parametrize("folder", ["coke", 'a "quoted" 100% $HOME; é\nUser=root'])
def test_systemd_accepts_the_unit(tmp_path, folder):
    project, unit = write(tmp_path / folder, {"main.st": COUNTER}), tmp_path / "plc.service"
    cyplc("service", project, "--output", unit)
    lines = unit.read_text().splitlines()
    assert [line for line in lines if line.startswith("User=")] == ["User=cyplc"]
    assert {"Type=notify", "NoNewPrivileges=yes", "LimitMEMLOCK=infinity", "Restart=always"} < set(lines)
    verdict = subprocess.run(
        [needed(shutil.which("systemd-analyze"), "systemd"), "verify", unit],
        capture_output=True,
        text=True,
        check=False,
    )
    assert (verdict.returncode, verdict.stderr) == (0, "")


def test_a_unit_for_root_or_an_odd_user_is_refused(tmp_path):
    for user in ("root", "a b", "x\nExecStartPre=/bin/true"):
        assert (
            "error:"
            in cyplc("service", write(tmp_path, {"main.st": COUNTER}), "--user", user, status=1).stderr
        )


def test_systemd_is_told_of_readiness_life_state_and_the_end(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")
        systemd.settimeout(PATIENCE)
        environment = {"NOTIFY_SOCKET": f"@{systemd.getsockname()[1:].decode()}", "WATCHDOG_USEC": "900000"}

        def expect(start):
            wait_for(lambda: systemd.recv(4096).startswith(start))

        with running(write(tmp_path, {"main.st": COUNTER}), env=environment) as plc:
            for word in (b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"):
                expect(word)
            plc["main.d"] = 0
            expect(b"STATUS=FAULT")
            plc.end()
            expect(b"STOPPING=1")


def test_after_a_fault_it_comes_up_in_stop_until_someone_starts_it(tmp_path, device):
    project = write(tmp_path, {"main.st": COUNTER, "plc.toml": device.settings()})
    with running(project) as plc:
        plc["main.d"] = 0
        plc.wait_for_state("FAULT")
    device.written.clear()
    assert "the last run faulted" in cyplc("run", project, "--for", "100ms").stderr
    with running(project) as plc:
        assert (plc.status()["state"], plc["main.n"], set(device.written)) == ("STOP", 0, {99})
        cyplc("start", project)
        device.wait_for(7)
    with running(project) as plc:
        assert plc.status()["state"] == "RUN"


def test_after_three_crashes_it_comes_up_in_stop_unless_told_otherwise(tmp_path):
    project, states = write(tmp_path, {"main.st": COUNTER}), []
    for settings in ["", "", "", "", '[start]\nafter_fault = "run"']:
        with running(write(project, {"plc.toml": settings})) as plc:
            states.append(plc.status()["state"])
            plc.end(signal.SIGKILL)
    assert states == ["RUN", "RUN", "RUN", "STOP", "RUN"]


@pytest.mark.skipif(os.geteuid() != 0, reason="every other test has run without root")
def test_it_runs_as_a_user_that_is_not_root(device):
    """The right to read anything stands in for an installation outside root's home."""
    nobody = [
        "setpriv",
        "--reuid=65534",
        "--regid=65534",
        "--clear-groups",
        "--inh-caps=+dac_read_search",
        "--ambient-caps=+dac_read_search",
    ]
    with tempfile.TemporaryDirectory() as scratch:
        project = write(
            Path(scratch),
            {"main.st": f"VAR_GLOBAL RETAIN kept : INT; END_VAR\n{COUNTER}", "plc.toml": device.settings()},
        )
        os.chown(project, 65534, 65534)
        with running(project, launcher=nobody, env={"XDG_CACHE_HOME": scratch}) as plc:
            device.wait_for(7)
            plc.ask("reload")
            assert plc.status()["alarms"] == {}
            assert plc.end() == 0
        assert (project / ".cyplc/retain.db").stat().st_uid == 65534


def test_a_wall_clock_that_steps_changes_no_period_timer_or_poll(tmp_path, device):
    library = needed(next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None), "faketime")
    source = program(
        "t : TON; longest, last : TIME;",
        "t(IN := TRUE, PT := T#30m); out := level; longest := MAX(longest, TIME() - last); last := TIME();",
        GLOBALS,
    )
    project = write(tmp_path, {"main.st": source, "plc.toml": device.settings(), "offset": "+0"})
    faked = {
        "LD_PRELOAD": str(library),
        "FAKETIME_TIMESTAMP_FILE": str(project / "offset"),
        "FAKETIME_NO_CACHE": "1",
        "DONT_FAKE_MONOTONIC": "1",
    }
    with running(project, env=faked) as plc:
        for level, offset in enumerate(("+3600", "-3600", "+0"), 1):
            write(project, {"new": offset}).joinpath("new").replace(project / "offset")
            plc["main.t.PT"] = "30m"
            device.set_input_registers(0, [level])
            device.wait_for(level)
            plc.wait_for_scans(10)
            assert plc["level_ok"] and not plc["main.t.Q"] and plc["main.longest"] < PATIENCE
    times = [
        event["time"]
        for event in json.loads(cyplc("events", project, "--json").stdout)["events"]
        if event["kind"] == "write"
    ]
    assert [round((time - times[2]) / 3600) for time in times] == [1, -1, 0]  # so the steps did happen
