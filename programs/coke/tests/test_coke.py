"""The battery's controller against its simulated plant. A section, between two alternations, is 20 minutes."""

import numpy as np
import pytest

from cyplc import Plc

SIDES = range(1, 7)
PRINTED_KP = 2315.3892


def mean_co(plc: Plc, duration: str) -> list[float]:
    """For each side, while it is under control."""
    names = [(f"flues[{side}].co", f"main.sides[{side}].gate.HOLD") for side in SIDES]
    trace = plc.trace(*(name for pair in names for name in pair))
    plc.run(duration)
    return [trace[co][~trace[held]].mean() for co, held in names]


def test_every_side_follows_the_setpoint(plc: Plc) -> None:
    plc["setpoint"] = 0.22
    plc.run("4m")
    assert mean_co(plc, "20m") == pytest.approx([0.22] * 6, abs=0.005)
    assert not any(plc[f"flues[{side}].alarm"] for side in SIDES)


def test_the_spike_of_an_alternation_does_not_move_the_draught(plc: Plc) -> None:
    plc.run_until(lambda: plc["alternation"], timeout="21m")
    held = plc["draught"]
    assert plc["co"] > 0.5
    plc.stays(lambda: plc["draught"] == held, "96s")
    plc.run_until(lambda: plc["draught"] != held, timeout="16s")


def test_manual_takes_over_and_hands_back_without_a_bump(plc: Plc) -> None:
    plc.run("2m")
    before = plc["draught"]
    plc["flues[1].manual"] = True
    plc.scan()
    assert plc["draught"] == before

    plc["flues[1].manual_draught"] = 200.0
    plc.run("6m")
    assert plc.plant["draught[1]"] == 200.0

    plc["setpoint"], plc["flues[1].manual"] = plc["co"], False
    plc.scan()
    assert plc["draught"] == pytest.approx(200.0, abs=10)


def test_without_its_analyser_a_side_rests_and_calls_the_operator(plc: Plc) -> None:
    plc.run("3m")
    plc.disconnect("flue")
    plc.run_until(lambda: plc["flues[1].alarm"], timeout="5m")
    resting = plc["draught"]
    plc.stays(lambda: plc["draught"] == resting and not plc["flues[2].alarm"], "2m")

    plc.reconnect("flue")
    plc.run_until(lambda: plc["draught"] != resting and not plc["flues[1].alarm"], timeout="10m")


def test_side_1_needs_only_its_own_device(plc: Plc) -> None:
    plc.disconnect("battery")
    plc["setpoint"] = 0.25
    plc.run("3m")
    trace = plc.trace("co")
    plc.run("10m")
    assert trace["co"].mean() == pytest.approx(0.25, abs=0.005)


def test_a_stop_leaves_the_usual_draught(plc: Plc) -> None:
    plc["setpoint"] = 0.3
    plc.run("2m")
    plc.stop()
    plc.run("1m")
    assert list(plc.plant["draught"]) == [216.0] * 6


@pytest.mark.virtual
def test_adaptation_calms_a_side_whose_plant_has_changed(plc: Plc) -> None:
    plc["adapt"] = False
    trace = plc.trace("main.sides[6].gains.ISE", "main.other_pi[6].KP")
    plc.run("8h")
    assert np.all(trace["main.other_pi[6].KP"] == PRINTED_KP)
    before = np.median(trace["main.sides[6].gains.ISE"])

    plc["adapt"] = True
    plc.run("16h")
    plc["adapt"] = False
    trace = plc.trace("main.sides[6].gains.ISE")
    plc.run("8h")
    assert np.median(trace["main.sides[6].gains.ISE"]) < 0.5 * before


@pytest.mark.virtual
@pytest.mark.parametrize(("lowest", "found"), [(0.10, 0.16), (0.20, 0.20)])
def test_the_search_finds_the_hottest_setpoint_that_is_allowed(plc: Plc, lowest: float, found: float) -> None:
    plc["setpoint"], plc["seek_min"], plc["seek"] = 0.24, lowest, True
    plc.run("14d")
    best = [plc[f"main.sides[{side}].hottest.BEST"] for side in SIDES]
    assert best == pytest.approx([found] * 6, abs=0.011)

    plc["seek"] = False
    plc.scan()
    assert plc["main.pi.SP"] == 0.24
