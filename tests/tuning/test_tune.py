"""From a file to a model, on records whose plants are known."""

from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from cyplc.diagnostics import ProjectError
from cyplc.tuning import Report, tune

TIMES = np.arange(0, 1500, 3.0)
INPUT = 40 + 5.0 * (TIMES >= 150)
Tune = Callable[..., Report]


def response(times: np.ndarray, inputs: np.ndarray, gain: float, lag: float, delay: float) -> np.ndarray:
    since = np.maximum(times[:, None] - times[1:] - delay, 0)
    return gain * (1 - np.exp(-since / lag)) @ np.diff(inputs)


def noise(sigma: float, count: int = len(TIMES), seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).normal(0, sigma, count)


def through(denominator: list[float]) -> np.ndarray:
    return signal.lsim(([2], denominator), INPUT - 40, TIMES, interp=False)[1]


CLEAN = 300 + response(TIMES, INPUT, 2, 120, 45)
OUTPUT = CLEAN + noise(0.1)


@pytest.fixture
def tuned(tmp_path: Path) -> Tune:
    def run(columns: Mapping[str, Iterable[object]], *names: str) -> Report:
        rows = [columns, *zip(*columns.values(), strict=True)]
        path = tmp_path / "test.csv"
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        return tune(path, *names)

    return run


def assert_model(
    report: Report, gain: float = 2, lag: float = 120, delay: float = 45, within: float = 0.02
) -> None:
    model = report.fit.model
    assert model.gain == pytest.approx(gain, rel=within)
    assert (model.lag, model.delay) == pytest.approx((lag, delay), abs=within * (lag + delay))


def test_a_record_without_noise_gives_its_plant_exactly(tuned: Tune) -> None:
    report = tuned({"time": TIMES, "a": INPUT, "b": CLEAN})
    assert_model(report, within=1e-5)
    assert not report.warnings


@pytest.mark.parametrize("seed", range(12))
def test_uneven_times_gaps_an_offset_and_noise(tuned: Tune, seed: int) -> None:
    rng = np.random.default_rng(seed)
    gain, lag = rng.choice([-1, 1]) * 10 ** rng.uniform(-4, 3), 10 ** rng.uniform(0, 3.5)
    delay, steps = lag * rng.choice([0, 0.05, 0.3, 1, 4]), rng.integers(1, 4)
    each = 6 * lag + 2 * delay
    times = np.sort(rng.uniform(0, (steps + 0.2) * each, 500 * steps))
    times = times[(times < 0.6 * each) | (times > 0.75 * each)].round(5)
    inputs = 50 + np.array([0, 8.0, -4, 2])[np.clip(times / each + 0.8, 0, steps).astype(int)]
    outputs = gain * (900 + noise(0.2, len(times), seed)) + response(times, inputs, gain, lag, delay)
    stamps = [datetime(2024, 2, 28, 23, 50) + timedelta(seconds=time) for time in times]
    report = tuned({"Timestamp": stamps, "TT101": outputs, "FV101": inputs})
    assert_model(report, gain, lag, delay, within=0.06)
    assert abs(report.fit.model.gain - gain) < 4 * report.fit.uncertainty.gain
    assert report.recommended.margins.sensitivity < 1.7


def test_spikes_and_bad_values_are_left_out_and_reported(tuned: Tune) -> None:
    outputs = OUTPUT.astype(object)
    outputs[[0, 70, 71, 300]], outputs[[20, 90]], outputs[[5, 6]] = -9999, "I/O Timeout", ""
    report = tuned({"time": TIMES, "a": INPUT, "b": outputs})
    assert_model(report)
    assert "2 of the values of `b` are bad" in report.warnings[0] and "line 22" in report.warnings[0]
    assert "4 of the values of `b` were left out as spikes" in report.warnings[1]


def test_rows_of_bad_quality_are_left_out(tuned: Tune) -> None:
    bad = (TIMES > 600) & (TIMES < 800)
    quality = np.where(bad, "Bad", "Good")
    assert_model(tuned({"time": TIMES, "a": INPUT, "b": OUTPUT * ~bad, "Quality": quality}))


def test_an_input_that_is_logged_only_when_it_changes(tuned: Tune) -> None:
    inputs = np.where(np.diff(INPUT, prepend=0) != 0, INPUT.astype(str), "")
    assert_model(tuned({"time": TIMES, "b": OUTPUT, "a": inputs}))


def test_an_input_that_is_a_noisy_readback(tuned: Tune) -> None:
    assert_model(tuned({"time": TIMES, "b": OUTPUT, "a": INPUT + noise(0.05, seed=1)}))


def test_a_valve_that_takes_a_minute_to_move(tuned: Tune) -> None:
    inputs = np.interp(TIMES, [150, 240], [40, 45])
    assert_model(tuned({"time": TIMES, "b": response(TIMES, inputs, 2, 120, 45) + noise(0.1), "a": inputs}))


def test_a_row_for_each_value(tuned: Tune) -> None:
    values = np.column_stack([INPUT, OUTPUT]).ravel()
    assert_model(tuned({"time": np.repeat(TIMES, 2), "tag": ["FV1", "TT1"] * len(TIMES), "value": values}))


def test_a_drift_is_allowed_for(tuned: Tune) -> None:
    report = tuned({"time": TIMES, "a": INPUT, "b": OUTPUT + 0.002 * TIMES})
    assert_model(report, within=0.03)
    assert "drifts" in report.warnings[0]


def test_a_second_order_plant_gets_its_gain_and_its_mean_delay(tuned: Tune) -> None:
    model = tuned({"time": TIMES, "a": INPUT, "b": through([100 * 40, 140, 1]) + noise(0.05)}).fit.model
    assert (model.gain, model.response_time) == pytest.approx((2, 140), rel=0.05)


def test_columns_are_found_by_name_or_by_option(tuned: Tune) -> None:
    others = {"time": TIMES, "TIC1.SP": CLEAN.round(), "ambient": noise(1.0)}
    assert_model(tuned(others | {"TIC1.PV": OUTPUT, "TIC1.OP": INPUT}))
    assert_model(tuned(others | {"hot": OUTPUT, "fuel": INPUT}, "FUEL", "hot"))
    with pytest.raises(ProjectError, match=r"(?s)not clear which columns.*`ambient`.*--input"):
        tuned(others | {"hot": OUTPUT, "fuel": INPUT})
    with pytest.raises(ProjectError, match="did you mean `fuel`"):
        tuned(others | {"hot": OUTPUT, "fuel": INPUT}, "feul")


GAP = (TIMES < 60) | (TIMES > 240)
HOPELESS = {
    "no step": (TIMES, 0 * INPUT, OUTPUT, "input `u` never changes"),
    "a dead sensor": (TIMES, INPUT, 0 * OUTPUT, "output `y` never changes"),
    "a few rows": (TIMES[45:55], INPUT[45:55], OUTPUT[45:55], "too few values"),
    "a step at the end": (TIMES[:54], INPUT[:54], OUTPUT[:54], "ends too soon"),
    "cut short": (TIMES[:90], INPUT[:90], OUTPUT[:90], "has not settled"),
    "an integrator": (TIMES, INPUT, through([500, 0]) + noise(0.05), "has not settled"),
    "only noise": (TIMES, INPUT, noise(1.0), "lost in noise"),
    "drowned": (TIMES, INPUT, CLEAN + noise(20.0), "lost in noise"),
    "ringing": (TIMES, INPUT, through([1600, 8, 1]), "not first order"),
    "too coarse": (TIMES, INPUT, response(TIMES, INPUT, 2, 0.2, 10) + noise(0.01), "too few samples while"),
    "a step in a gap": (TIMES[GAP], INPUT[GAP], OUTPUT[GAP], "falls in a gap"),
    "a step while the input is bad": (TIMES, np.where(GAP, INPUT, np.nan), OUTPUT, "falls in a gap"),
    "swapped": (TIMES, OUTPUT, INPUT, "E560"),
    "a noisy input at rest": (TIMES, noise(0.1, seed=1), noise(0.1), "lost in noise"),
    "feedback": (TIMES, -3 * noise(0.1), noise(0.1), "lost in noise"),
}


@pytest.mark.parametrize("case", HOPELESS)
def test_data_that_cannot_give_a_model_is_refused_with_the_reason(tuned: Tune, case: str) -> None:
    times, inputs, outputs, reason = HOPELESS[case]
    with pytest.raises(ProjectError, match=reason):
        tuned({"time": times, "u": inputs, "y": outputs})
