"""The constants and tables behind `maths`, summed in integers so that they are the same everywhere.

A number here is an int that counts units of 1 / ONE.
"""

ONE = 1 << 160


def parts(value: int, *widths: int) -> list[float]:
    """Doubles that add up to `value`: one of each width in bits, then the rest."""
    result = []
    for width in widths:
        dropped = max(0, value.bit_length() - width)
        part = (value + (1 << dropped >> 1)) >> dropped << dropped
        result.append(part / ONE)
        value -= part
    return [*result, value / ONE]


def inverse(value: int) -> int:
    return ONE * ONE // value


def logarithm(numerator: int, denominator: int = 1) -> int:
    """Twice the inverse hyperbolic tangent of (x - 1) / (x + 1)."""
    if numerator < denominator:
        return -logarithm(denominator, numerator)
    top, bottom = numerator - denominator, numerator + denominator
    total, power, order = 0, 2 * ONE * top // bottom, 1
    while power:
        total += power // order
        power, order = power * top**2 // bottom**2, order + 2
    return total


def arctangent(numerator: int, denominator: int, one: int = ONE) -> int:
    """By Euler's series, which gains at least a bit a term up to 45 degrees."""
    square = numerator**2 + denominator**2
    total, term, order = 0, one * numerator * denominator // square, 2
    while term:
        total += term
        term, order = term * order * numerator**2 // ((order + 1) * square), order + 2
    return total


def pi(one: int = ONE) -> int:
    """By Machin's formula."""
    return 16 * arctangent(1, 5, one) - 4 * arctangent(1, 239, one)


def exponential(x: int) -> int:
    return sum(_powers(x))


def sines(count: int) -> list[int]:
    """At `count` equal steps round the circle. Symmetry makes the zeros exact."""
    step = 2 * pi() // count
    quarter = [
        sum(terms[1::4]) - sum(terms[3::4]) for terms in map(_powers, range(0, count // 4 * step, step))
    ]
    half = [*quarter, ONE, *quarter[:0:-1]]
    return half + [-sine for sine in half]


def turns_per_radian(bits: int) -> int:
    """The first `bits` binary places of 1 / (2 pi)."""
    one = 1 << bits + 64
    return (one << bits) // (2 * pi(one))


def _powers(x: int) -> list[int]:
    """x ** n / n!, for as long as it is not zero."""
    terms = [ONE]
    while terms[-1]:
        terms.append(terms[-1] * x // (ONE * len(terms)))
    return terms
