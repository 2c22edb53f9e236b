"""The margins, against the poles of the same loop."""

from dataclasses import replace
from math import exp

import numpy as np
import pytest
from numpy.polynomial import Polynomial

from cyplc.tuning.margins import Gains, margins
from cyplc.tuning.model import Model
from cyplc.tuning.rules import compare, recommend, sample_period, ultimate_point

MODELS = [Model(1, 350, 300), Model(-0.02, 100, 13), Model(40, 5, 33.3), Model(2, 60, 0)]


def is_stable(model: Model, gains: Gains, period: float) -> bool:
    back, (whole, part) = Polynomial([0, 1]), divmod(model.delay, period)
    pole, newer = exp(-period / model.lag), 1 - exp((part - period) / model.lag)
    plant = abs(model.gain) * Polynomial.basis(int(whole) + 1) * (newer + (1 - pole - newer) * back)
    kept = gains.derivative_lag / (gains.derivative_lag + period)
    pi = (1 - back + period / gains.ti * back) * (1 - kept * back)
    pid = gains.kp * (pi + gains.td / period * (1 - kept) * (1 - back) ** 2)
    closed = (1 - back) * (1 - kept * back) * (1 - pole * back) + plant * pid
    return bool(np.abs(np.roots(closed.coef)).max() < 1)


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_the_loop_goes_unstable_just_past_each_margin(model: Model) -> None:
    period = sample_period(model)
    for tuning in compare(model, period):
        spare = tuning.margins
        assert spare.stable == is_stable(model, tuning.gains, period)
        for share in (0.97, 1.03) if spare.stable else ():
            stronger = replace(model, gain=model.gain * spare.gain * share)
            assert is_stable(stronger, tuning.gains, period) == (share < 1)
            if spare.delay > 5 * period:  # a part of a sample changes the plant's gain as well as its phase
                later = replace(model, delay=model.delay + spare.delay * share)
                assert is_stable(later, tuning.gains, period) == (share < 1)


def test_too_much_gain_is_unstable() -> None:
    model = MODELS[0]
    assert not margins(model, Gains(1.05 * ultimate_point(model)[0], 1e6, 0), 1).stable
    assert margins(model, Gains(0.95 * ultimate_point(model)[0], 1e6, 0), 1).stable


def test_the_margins_of_an_integrator_with_dead_time() -> None:
    """A PI that cancels the lag leaves exp(-s L) / (2 L s), whose margins are known."""
    spare = margins(Model(2, 100, 20), Gains(100 / (2 * 2 * 20), 100, 0), 0.01)
    expected = (np.pi, 90 - np.degrees(0.5), (np.pi - 1) * 20, 1.59)
    assert (spare.gain, spare.phase, spare.delay, spare.sensitivity) == pytest.approx(expected, rel=0.003)


def test_the_recommendation_is_robust_where_cohen_coon_is_not() -> None:
    tunings = {tuning.rule: tuning for tuning in compare(MODELS[0], 10)}
    assert tunings["Cohen-Coon"].margins.sensitivity > 2.5
    assert recommend(list(tunings.values())).rule == "IMC, lambda 420 s"
