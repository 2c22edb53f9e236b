"""PARTICLE_FILTER, against a Kalman filter and the paper's equations."""

import math
from typing import Any

import numpy as np
import pytest

from cyplc.blocks.particle_filter import PARTICLE_FILTER

A, B = np.array([[0.9, 0.2], [-0.1, 0.8]]), np.array([0.0, 0.5])
C = np.array([[1.0, 0.0], [0.5, 1.0]])
NOISES = {"X_NOISE": [0.2, 0.3], "P_NOISE": [0.05], "Y_NOISE": [0.5, 0.8]}
START = {"X0": [1.0, -1.0], "X0_SPREAD": [1.0, 0.5], "P0": [0.3], "P0_SPREAD": [0.4]}


class Linear(PARTICLE_FILTER):
    """The parameter is an offset of the input."""

    STATES, INPUTS, PARAMETERS, OUTPUTS = 2, 1, 1, 2

    def step(self, x, u, p):
        return A @ x + B * (u + p)

    def observe(self, x, u, p):
        return C @ x


class Many(Linear):
    PARTICLES = 2000


class Ladder(PARTICLE_FILTER):
    """Its particles stand still, wherever the test puts them."""

    STATES, INPUTS, OUTPUTS, PARTICLES = 1, 0, 1, 4

    def step(self, x, u, p):
        return x

    def observe(self, x, u, p):
        return np.where(x < 0, math.nan, x)


def ladder(rungs: list[float], **pins: Any) -> Ladder:
    block = Ladder()()
    block.cloud_x[:, 0] = rungs
    return block(**pins)


def kalman(inputs: np.ndarray, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Means and standard deviations of [x, p]. A NaN is a reading that was not made."""
    transition = np.block([[A, B[:, None]], [0, 0, 1]])
    shocks = np.block([[np.eye(2), B[:, None]], [0, 0, 1]]) * np.r_[NOISES["X_NOISE"], NOISES["P_NOISE"]]
    mean = np.r_[START["X0"], START["P0"]]
    covariance = np.diag(np.r_[START["X0_SPREAD"], START["P0_SPREAD"]] ** 2)
    history = []
    for k, (u, y) in enumerate(zip(inputs, readings, strict=True)):
        if k:
            mean = transition @ mean + np.r_[B * u, 0]
            covariance = transition @ covariance @ transition.T + shocks @ shocks.T
        made = ~np.isnan(y)
        seen, noise = np.c_[C, [0, 0]][made], np.diag(np.square(NOISES["Y_NOISE"])[made])
        gain = covariance @ seen.T @ np.linalg.inv(seen @ covariance @ seen.T + noise)
        mean, covariance = mean + gain @ (y[made] - seen @ mean), covariance - gain @ seen @ covariance
        history.append((mean, np.sqrt(np.diag(covariance))))
    return tuple(np.swapaxes(history, 0, 1))


def experiment(seed: int, count: int = 30) -> tuple[np.ndarray, np.ndarray]:
    random, x, readings = np.random.default_rng(seed), np.array([1.5, -1.2]), []
    inputs = random.normal(size=count)
    for u in inputs:
        x = A @ x + B * (u + 0.6) + random.normal(0, NOISES["X_NOISE"])
        readings.append(C @ x + random.normal(0, NOISES["Y_NOISE"]))
    return inputs, np.array(readings)


def estimates(block: Linear, inputs: np.ndarray, readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    history = []
    for u, y in zip(inputs, readings, strict=True):
        block(U=[u], Y=np.nan_to_num(y, nan=999.0), Y_OK=~np.isnan(y))
        history.append((np.r_[block.X, block.P], np.r_[block.X_SPREAD, block.P_SPREAD]))
    return tuple(np.swapaxes(history, 0, 1))


@pytest.mark.parametrize("gaps", [False, True], ids=["every reading", "a probe and an outage"])
def test_it_tracks_a_kalman_filter(gaps: bool) -> None:
    inputs, readings = experiment(1)
    if gaps:
        readings[np.arange(30) % 7 != 0, 1] = readings[12:20] = math.nan
    mean, spread = kalman(inputs, readings)
    ours, our_spread = estimates(Many(**NOISES, **START), inputs, readings)
    # 2,000 independent samples would miss by 0.02 standard deviations; resampled ones are not independent.
    assert np.sqrt(np.mean(((ours - mean) / spread) ** 2)) < 0.1
    assert our_spread == pytest.approx(spread, rel=0.15)


def test_adaptive_weights_are_those_of_the_paper() -> None:
    rungs = np.array([10.0, 20.0, 40.0, 70.0])
    likelihood = np.exp(-((rungs - 25) ** 2) / np.mean((rungs - 25) ** 2))  # eq. 8 and 9
    weights = likelihood / likelihood.sum()
    block = ladder(rungs, Y=[25.0], ADAPTIVE=True)
    assert block.X[0] == block.Y_ESTIMATE[0] == pytest.approx(weights @ rungs)
    assert block.EFFECTIVE == pytest.approx(1 / (weights @ weights))
    copies = [np.sum(block.cloud_x == rung) for rung in rungs]
    assert np.all(abs(copies - 4 * weights) < 1)


def test_adaptive_weights_bear_a_perfect_fit() -> None:
    block = ladder([5.0] * 4, Y=[5.0], ADAPTIVE=True)
    assert (block.FAULT, block.X[0], block.EFFECTIVE) == (False, 5, 4)


def test_a_far_reading_picks_the_nearest_particle_and_says_so() -> None:
    block = ladder([1.0, 2.0, 3.0, 4.0], Y=[1e6])
    assert (block.FAULT, block.X[0], block.EFFECTIVE) == (False, 4, 1)


def test_without_readings_no_particle_is_lost() -> None:
    assert ladder([1.0, 2.0, 3.0, 4.0], Y_OK=False).cloud_x.ravel().tolist() == [1, 2, 3, 4]


def test_a_particle_that_breaks_the_model_dies() -> None:
    block = ladder([-1.0, 2.0, -3.0, 4.0], Y_OK=False)
    assert (block.FAULT, block.X[0], block.cloud_x.ravel().tolist()) == (False, 3, [2, 2, 4, 4])


def test_when_all_die_it_holds_until_a_reset() -> None:
    block = ladder([-1.0] * 4)
    assert (block.FAULT, block.BLIND, block.X[0]) == (True, True, 0) and "every particle" in block.CAUSE
    assert (block(RESET=True, X0=[7.0]).FAULT, block.CAUSE, block.X[0]) == (False, "", 7)


@pytest.mark.parametrize(
    ("pins", "used", "degraded", "blind"),
    [
        ({}, 2, False, False),
        ({"Y_OK": [True, False]}, 1, True, False),
        ({"Y": [math.nan, 0.0]}, 1, True, False),
        ({"Y_OK": [True, False], "OCCASIONAL": [False, True]}, 1, False, False),
        ({"Y": [math.inf, 0.0], "Y_OK": [True, False]}, 0, True, True),
    ],
)
def test_it_says_which_readings_it_lacks(
    pins: dict[str, Any], used: int, degraded: bool, blind: bool
) -> None:
    block = Linear(**NOISES, **START)()(**pins)
    assert (block.USED, block.DEGRADED, block.BLIND, block.FAULT) == (used, degraded, blind, False)


def test_parameters_keep_to_their_limits() -> None:
    block = Linear(**NOISES, **START, P_MIN=[0.1], P_MAX=[0.5], Y=[50.0, 50.0])
    for _ in range(20):
        assert np.all((block().cloud_p >= 0.1) & (block.cloud_p <= 0.5))


def test_the_seed_decides_the_numbers() -> None:
    runs = [estimates(Linear(**NOISES, **START, SEED=seed), *experiment(2, 5))[0] for seed in (1, 1, 2)]
    assert np.array_equal(runs[0], runs[1]) and not np.any(runs[0] == runs[2])


def test_it_starts_again_if_its_cloud_was_of_another_size() -> None:
    block = Many(X0=[3.0, 4.0], cloud_sizes=Linear()().cloud_sizes)()
    assert block.X == pytest.approx([3, 4])


@pytest.mark.parametrize(
    ("pin", "value", "cause"),
    [
        ("U", [math.nan], "U[1] is not finite"),
        ("Y_NOISE", [1.0, 0.0], "Y_NOISE[2] is not above 0"),
        ("X_NOISE", [0.0, -1.0], "X_NOISE[2] is negative"),
        ("P_MAX", [-2e300], "P_MIN[1] is above P_MAX"),
        ("Y", [1e200, 0.0], "a reading is too far from every particle to weigh them"),
    ],
)
def test_a_bad_input_holds_the_estimate_and_is_named(pin: str, value: list[float], cause: str) -> None:
    block = Linear(**NOISES, **START)()
    before, good = block.X.tolist(), getattr(block, pin).copy()
    assert (block(**{pin: value}).FAULT, block.CAUSE, block.X.tolist()) == (True, cause, before)
    assert not block(**{pin: good}).FAULT and block.X.tolist() != before
