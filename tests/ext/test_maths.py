"""The elementary functions against mpmath, and their special cases against the C library."""

import ctypes
import ctypes.util
import itertools
import math
import random
import sys
from collections.abc import Callable
from fractions import Fraction

import mpmath
import pytest

from cyplc.ext.maths import SYMBOLS

Draw = Callable[[random.Random], float]
NAMES = [symbol.removeprefix("cyplc_") for symbol in SYMBOLS]
SAMPLES = 1000
TINY, HUGE = math.ulp(0.0), sys.float_info.max


def arity(name: str) -> int:
    return 2 if name in ("pow", "atan2") else 1


def prototype(name: str) -> type:
    return ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_double] * arity(name))


def ours(name: str) -> Callable[..., float]:
    return prototype(name)(SYMBOLS[f"cyplc_{name}"])


def assert_close(name: str, *arguments: float) -> None:
    """Within 0.55 ulp. A subnormal result is rounded twice, which may cost a quarter more."""
    with mpmath.workprec(200):
        exact = getattr(mpmath, "power" if name == "pow" else name)(*map(mpmath.mpf, arguments))
        result = ours(name)(*arguments)
        if abs(exact) > HUGE:
            assert result == float(exact), arguments
        else:
            bound = 0.55 if abs(exact) >= sys.float_info.min else 0.8
            assert abs(result - exact) / math.ulp(float(exact)) < bound, arguments


def between(low: float, high: float) -> Draw:
    return lambda rng: rng.uniform(low, high)


def sized(low: int, high: int, around: float = 0.0, signs: tuple[int, ...] = (-1, 1)) -> Draw:
    """Every binary exponent from `low` to `high` is as likely as any other."""
    return lambda rng: around + rng.choice(signs) * math.ldexp(rng.uniform(1, 2), rng.randint(low, high))


def near_right_angles(rng: random.Random) -> float:
    return rng.randrange(1, 2 ** rng.randint(1, 40)) * (math.pi / 2)


ANY, POSITIVE = sized(-1074, 1023), sized(-1074, 1023, signs=(1,))
ANGLES = [between(-7, 7), sized(-30, 30), ANY, near_right_angles]
LOGARITHMS = [POSITIVE, between(0.5, 2), sized(-53, -2, around=1)]
SINES = [between(-1, 1), sized(-1074, -1), sized(-53, -2, 1, (-1,)), sized(-53, -2, -1, (1,))]
RANGES = {
    "exp": [(draw,) for draw in (between(-750, 712), between(-746, -707), sized(-70, 3))],
    **{name: [(draw,) for draw in LOGARITHMS] for name in ("log", "log10")},
    **{name: [(draw,) for draw in ANGLES] for name in ("sin", "cos", "tan")},
    **{name: [(draw,) for draw in SINES] for name in ("asin", "acos")},
    "atan": [(ANY,), (sized(-8, 8),)],
    "atan2": [(draw, draw) for draw in (ANY, sized(-4, 4), sized(-1074, -780), sized(880, 1023))],
    "pow": [(POSITIVE, between(-1.1, 1.1)), (between(0, 10), between(-30, 30)), (POSITIVE, sized(-1074, 0))],
}


@pytest.mark.parametrize("name", NAMES)
def test_accuracy_over_the_whole_range(name: str) -> None:
    rng = random.Random(name)
    for draws in RANGES[name]:
        for _ in range(SAMPLES):
            assert_close(name, *(draw(rng) for draw in draws))


def test_pow_of_a_base_near_one_with_a_huge_exponent() -> None:
    rng = random.Random(1)
    for _ in range(SAMPLES):
        base = sized(-52, -2, around=1)(rng)
        assert_close("pow", base, rng.uniform(-745, 709) / math.log(base))


@pytest.mark.parametrize("name", ["sin", "cos", "tan"])
def test_the_double_that_is_nearest_to_a_right_angle(name: str) -> None:
    assert_close(name, math.ldexp(6381956970095103, 797))


def test_results_that_a_double_can_hold_are_exact() -> None:
    power, log10 = ours("pow"), ours("log10")
    assert [log10(float(10**n)) for n in range(23)] == list(range(23))
    assert all(power(2, n) == math.ldexp(1, n) for n in range(-1074, 1024))
    assert all(power(n * n, 0.5) == n and power(n**4, 0.75) == n**3 for n in range(1, 2000))
    for base, exponent in itertools.product(range(-40, 41), range(54)):
        if abs(base**exponent) <= 2**53:
            assert power(base, exponent) == base**exponent


def test_powers_of_ten_equal_their_literals() -> None:
    assert all(ours("pow")(10, n) == float(Fraction(10) ** n) for n in range(-22, 23))


@pytest.mark.parametrize("name", NAMES)
def test_special_cases_are_those_of_c99(name: str) -> None:
    theirs = prototype(name)((name, ctypes.CDLL(ctypes.util.find_library("m"))))
    sizes = [0.0, TINY, 0.5, 1.0, 2.0, 2.5, 3.0, 2.0**52 + 1, 2.0**53, 1e19, 1e20, HUGE, math.inf, math.nan]
    for arguments in itertools.product([*sizes, *(-size for size in sizes)], repeat=arity(name)):
        result, expected = ours(name)(*arguments), theirs(*arguments)
        if expected == 0 or not math.isfinite(expected):
            assert repr(result) == repr(expected), arguments
        else:
            assert abs(result - expected) <= math.ulp(expected), arguments
