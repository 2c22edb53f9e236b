"""The coke-oven loop over real Modbus TCP."""

import re
import shutil
import struct
import subprocess

import pytest

from device import serving
from support import ROOT, cyplc, free_port, needed, running, wait_for, write


@pytest.fixture
def coke(tmp_path):
    """A copy whose server has a free port."""
    project, port = (
        shutil.copytree(ROOT / "programs/coke", tmp_path / "coke", ignore=shutil.ignore_patterns(".cyplc")),
        free_port(),
    )
    write(project, {"plc.toml": (project / "plc.toml").read_text().replace(":5502", f":{port}")})
    return project, port


def test_it_ends_by_itself_and_says_how_well_co_was_held(coke):
    said = cyplc("hil", coke[0], "--speed", 200, "--for", "15m", "--hold", "co=setpoint").stdout
    assert re.search(r"RUN +co = [\d.]+.* draught = [\d.]+.* scans", said)
    assert float(re.search(r"co was held within ([\d.e-]+)", said)[1]) < 0.05


def test_mbpoll_reads_the_co_and_changes_the_setpoint(coke):
    mbpoll = [needed(shutil.which("mbpoll"), "mbpoll"), "-1", "-0", "-B", "-p", str(coke[1]), "-r", "0"]
    with running(coke[0], "--speed", 100, command="hil") as plc:
        said = subprocess.run(
            [*mbpoll, "-t", "3:float", "127.0.0.1"], capture_output=True, text=True, check=True
        ).stdout
        assert 0 < float(re.search(r"\[0\]:\s+(\S+)", said)[1]) < 1
        subprocess.run([*mbpoll, "-t", "4:float", "127.0.0.1", "0.25"], capture_output=True, check=True)
        wait_for(lambda: plc["setpoint"] == 0.25)


def test_the_controller_closes_the_loop_on_a_server_that_is_not_ours(coke):
    """Only the task's interval and the addresses change, and the plant here is the paper's model in Python."""
    project = coke[0]
    with serving() as device:
        source, settings = (project / "main.st").read_text(), (project / "plc.toml").read_text()
        settings = (
            settings.replace("modbus-tcp://127.0.0.1:5020", device.url)
            .replace('"100ms"', '"5ms"')
            .replace(":5021", f":{free_port()}")
        )
        write(project, {"main.st": source.replace("T#8s", "T#40ms"), "plc.toml": settings})
        device.set_input_registers(0, [200])
        with running(project) as plc:

            def settled():
                low, high = device.get_holding_registers(10, 2)
                draught = struct.unpack(">f", struct.pack(">HH", high, low))[0] or 216.0
                co = 0.2 - 0.004178 * (draught - 216.0)  # the model's steady state: 0.04 too much at rest
                device.set_input_registers(0, [round(1000 * co)])
                return abs(co - 0.16) < 0.002 and abs(plc["co"] - 0.16) < 0.002

            plc.ask("set", values={"adapt": False})
            wait_for(settled)


def test_hil_never_contacts_the_devices_own_addresses(tmp_path):
    with serving() as device:
        project = shutil.copytree(ROOT / "programs/tank", tmp_path / "tank")
        settings = (project / "plc.toml").read_text().replace("modbus-tcp://127.0.0.1:5020", device.url)
        cyplc("hil", write(project, {"plc.toml": settings}), "--for", "500ms")
        without_plant = write(project, {"plc.toml": settings.replace('plant = "plant"', "")})
        assert "no plant" in cyplc("hil", without_plant, "--for", "500ms", status=1).stderr
        assert device.written == []
