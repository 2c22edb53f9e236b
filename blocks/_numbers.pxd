# Tests of a pin's value. A NaN fails each of them.
from libc.math cimport INFINITY, isfinite


cdef inline bint positive(double value) noexcept nogil:
    return 0 < value < INFINITY


cdef inline bint not_negative(double value) noexcept nogil:
    return 0 <= value < INFINITY


cdef inline bint ordered(double low, double high) noexcept nogil:
    return -INFINITY < low <= high < INFINITY


cdef inline bint all_finite(const double* values, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        if not isfinite(values[i]):
            return False
    return True


cdef inline double clamp(double value, double low, double high) noexcept nogil:
    return min(max(value, low), high)
