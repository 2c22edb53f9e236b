"""Gating and adaptation on the simulated flue. J is the mean ISE of a section."""

import numpy as np
import pytest

from papers.coke import PERIOD, SECTION, SEEDS, flue, judged, pole_radius, search


def mean_ise(gain: float, **gate: float) -> float:
    plc, sections = flue(1, gain, adapt=False), []
    for pin, value in gate.items():
        plc[f"main.side.gate.{pin}"] = value
    plc.scan(1)
    for _ in range(200):
        plc.scan(SECTION)
        sections.append(plc["main.side.gains.ISE"])
    return float(np.mean(sections))


@pytest.mark.parametrize(("gain", "expected"), [(1.0, 0.051), (1.7, 0.139)])
def test_j_of_the_printed_pi(gain: float, expected: float) -> None:
    """Through ST, and in the numpy model. Each record has its own noise."""
    assert [mean_ise(gain), judged(gain)["printed"][0]] == pytest.approx([expected] * 2, rel=0.08)


def test_holding_the_last_output_is_worse_than_holding_the_mean() -> None:
    assert mean_ise(1.0, MEAN_SAMPLES=1.0) == pytest.approx(0.086, rel=0.08)


@pytest.mark.parametrize(
    ("gain", "when", "share"), [(1.0, "at the end", 0.90), (1.7, "after 13", 0.45), (1.7, "at the end", 0.40)]
)
def test_adaptation_lowers_j(gain: float, when: str, share: float) -> None:
    costs = judged(gain)
    assert np.median(costs[when] / costs["printed"]) <= share


def test_adaptation_follows_a_jump_of_the_plants_gain() -> None:
    costs = judged(2.5, 1.0)
    assert np.median(costs["at the end"]) <= 1.3 * costs["grid"].min()


@pytest.mark.parametrize("gain", [1.0, 1.7])
def test_no_trial_is_unstable(gain: float) -> None:
    tried = {(kp, ti) for seed in SEEDS for kp, ti, *_ in search(seed, gain)}
    assert max(pole_radius([kp, -kp * (1 - PERIOD / ti)], gain) for kp, ti in tried) < 1
