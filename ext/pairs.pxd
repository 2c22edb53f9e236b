# Arithmetic on unevaluated sums of two doubles, which carry about 106 bits.
# T. J. Dekker, "A floating-point technique for extending the available precision", Numer. Math. 18, 1971.
from libc.math cimport sqrt

cdef struct Pair:
    double high
    double low


cdef inline Pair pair(double high, double low) noexcept nogil:
    cdef Pair result
    result.high, result.low = high, low
    return result


cdef inline Pair negated(Pair a) noexcept nogil:
    return pair(-a.high, -a.low)


cdef inline double rounded(Pair a) noexcept nogil:
    return a.high + a.low


cdef inline Pair ordered_sum(double large, double small) noexcept nogil:
    """Exact, if `large` is zero or at least as large as `small`."""
    cdef double high = large + small
    return pair(high, small - (high - large))


cdef inline Pair exact_sum(double a, double b) noexcept nogil:
    cdef double high = a + b
    cdef double from_b = high - a
    return pair(high, (a - (high - from_b)) + (b - from_b))


cdef inline Pair halves(double a) noexcept nogil:
    """Two parts of 26 bits each, whose products are exact. `a` must be under 2 ** 996."""
    cdef double spread = a * 134217729.0  # 2 ** 27 + 1
    cdef double high = spread - (spread - a)
    return pair(high, a - high)


cdef inline Pair exact_product(double a, double b) noexcept nogil:
    cdef Pair x = halves(a), y = halves(b)
    cdef double high = a * b
    return pair(high, (x.high * y.high - high) + x.high * y.low + x.low * y.high + x.low * y.low)


cdef inline Pair plus(Pair a, Pair b) noexcept nogil:
    cdef Pair total = exact_sum(a.high, b.high)
    return ordered_sum(total.high, total.low + (a.low + b.low))


cdef inline Pair scaled(Pair a, double factor) noexcept nogil:
    cdef Pair product = exact_product(a.high, factor)
    return pair(product.high, product.low + a.low * factor)


cdef inline Pair times(Pair a, Pair b) noexcept nogil:
    cdef Pair product = scaled(a, b.high)
    return pair(product.high, product.low + a.high * b.low)


cdef inline Pair over(Pair a, Pair b) noexcept nogil:
    cdef double quotient = a.high / b.high
    cdef Pair back = scaled(b, quotient)
    return pair(quotient, ((a.high - back.high) + (a.low - back.low)) / b.high)


cdef inline Pair root(Pair a) noexcept nogil:
    cdef double high = sqrt(a.high)
    cdef Pair back = exact_product(high, high)
    return pair(high, ((a.high - back.high) + (a.low - back.low)) / (2 * high) if high > 0 else 0)
