"""The pytest plugin, in suites of their own."""

import signal
import subprocess
import sys

import pytest

from support import PATIENCE, cyplc, free_port, running, wait_for, write

SAME_EVERYWHERE = """
    import pytest

    def test_scans_and_traces_are_exact(plc):
        trace = plc.trace("setpoint", "main.too_high.ET")
        plc.force("level", 95.0)
        plc.scan(3)
        plc["setpoint"] = 1.0
        plc.run("200ms")
        assert trace.time.tolist() == [0.0, 0.1, 0.2, 0.3, 0.4]
        assert trace["setpoint"].tolist() == [50, 50, 50, 1, 1]
        assert trace["main.too_high.ET"].tolist() == trace.time.tolist()
        with pytest.raises(KeyError, match="did you mean `level`"):
            plc["levle"]

    def test_a_sensor_sticks(plc):
        plc.run("500ms")
        plc.stick("level")
        plc.scan(2)
        stuck = plc["level"]
        plc.plant["level"] = 70.0
        plc.stays(lambda: plc["level"] == stuck and plc["level_ok"], "500ms")
        plc.unstick("level")
        plc.run_until(lambda: plc["level"] > 60.0, timeout="30s")

    def test_it_stops(plc):
        plc.scan()
        plc.stop()
        plc.scan()
        assert (plc.state, plc["valve"]) == ("STOP", 0.0)
"""


def suite(folder, *options, status=0):
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", *options],
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=3 * PATIENCE,
        check=False,
    )
    assert done.returncode == status, done.stdout
    return done.stdout


@pytest.fixture
def project(tmp_path):
    cyplc("new", tmp_path / "demo")
    return tmp_path / "demo"


@pytest.mark.parametrize("options", [["-n", "2"], ["--plc=hil"]], ids=["xdist", "hil"])
def test_a_new_project_passes_and_so_do_exact_tests(project, options):
    assert "7 passed" in suite(write(project, {"tests/test_more.py": SAME_EVERYWHERE}), *options)


def test_a_failure_shows_the_last_values_and_a_wrong_project_its_errors(project):
    failing = "def test_it(plc):\n    plc['setpoint'] = 12.5\n    plc.run('1s')\n    assert plc['level_ok'] is None\n"
    said = suite(write(project, {"tests/test_tank.py": failing}), status=1)
    assert "At 1s, in RUN:\n  setpoint = 12.5\n  level_ok = True" in said
    said = suite(write(project, {"extra.st": "PROGRAM p x := 1; END_PROGRAM"}), status=1)
    assert "error[E101]" in said and "Traceback" not in said


def test_a_suite_without_the_fixture_imports_nothing_of_weight(tmp_path):
    check = "import sys\ndef test_it():\n    assert {m for m in sys.modules if m.startswith(('cyplc', 'llvmlite', 'lark'))} == {'cyplc', 'cyplc.testing', 'cyplc.testing.plugin'}\n"
    assert "1 passed" in suite(write(tmp_path, {"test_plain.py": check}))


def test_live_runs_only_marked_tests_and_releases_their_forces(project):
    assert "no controller is running" in suite(project, "--plc=live", status=1)
    hanging = "import pytest\n@pytest.mark.live\ndef test_hang(plc):\n    plc.force('setpoint', 1.0)\n    plc.force('level', 2.0)\n    plc.run('1h')\n"
    settings = (project / "plc.toml").read_text().replace(":5020", f":{free_port()}")
    with running(write(project, {"hanging.py": hanging, "plc.toml": settings})) as plc:
        assert "2 passed, 2 skipped" in suite(project, "--plc=live")
        assert plc.status()["forces"] == {}
        cyplc("force", project, "setpoint=40")
        with subprocess.Popen(
            [sys.executable, "-m", "pytest", "--plc=live", "hanging.py"],
            cwd=project,
            stdout=subprocess.DEVNULL,
        ) as tests:
            try:
                wait_for(lambda: plc.status()["forces"] == {"setpoint": 1.0, "level": 2.0})
            finally:
                tests.send_signal(signal.SIGKILL)
        wait_for(lambda: plc.status()["forces"] == {"setpoint": 40.0})  # the operator's own stays
