"""Five controllers, each against its own simulated furnace."""

import numpy as np
import pytest

from cyplc import Plc

LOOPS = ("imc", "cohen_coon", "fuzzy", "predictive", "dmc")
PERIOD = 30


def errors(plc: Plc, duration: str) -> dict[str, np.ndarray]:
    """Each loop's temperature less the setpoint, at each scan."""
    trace = plc.trace("setpoint", *(f"{loop}.temperature" for loop in LOOPS))
    plc.run(duration)
    return {loop: trace[f"{loop}.temperature"] - trace["setpoint"] for loop in LOOPS}


def step_up(plc: Plc) -> dict[str, np.ndarray]:
    plc.scan()
    plc["setpoint"] = 496.0
    return errors(plc, "150m")


def test_all_reach_a_new_setpoint_and_only_cohen_coon_overshoots_much(plc: Plc) -> None:
    response = step_up(plc)
    assert all(abs(error[-1]) < 0.01 for error in response.values())
    assert [loop for loop, error in response.items() if error.max() > 0.1] == ["cohen_coon"]
    area = {loop: PERIOD * np.abs(response[loop]).sum() for loop in ("fuzzy", "predictive", "dmc")}
    assert area == pytest.approx({"fuzzy": 674, "predictive": 752, "dmc": 556}, rel=0.02)


def test_all_remove_a_disturbance(plc: Plc) -> None:
    plc.plant["disturbance"] = -0.1
    for error in errors(plc, "80m").values():
        assert error.min() < -0.09
        assert abs(error[-1]) < 0.005


@pytest.mark.virtual
@pytest.mark.parametrize(
    ("mismatch", "unsettled"), [(1, []), (2, ["cohen_coon"]), (3, []), (4, ["cohen_coon"])]
)
def test_on_a_furnace_that_differs_from_the_model(plc: Plc, mismatch: int, unsettled: list[str]) -> None:
    plc.plant["mismatch"] = mismatch
    assert [loop for loop, error in step_up(plc).items() if np.abs(error[-50:]).max() > 0.05] == unsettled


def test_in_manual_the_valves_stay(plc: Plc) -> None:
    plc["manual"], plc["setpoint"] = True, 500.0
    plc.run("5m")
    assert list(plc.plant["fuel"]) == [50.0] * 5


def test_a_stop_shuts_the_fuel_off(plc: Plc) -> None:
    plc.scan(2)
    plc.stop()
    plc.run("2m")
    assert not plc.plant["fuel"].any()
