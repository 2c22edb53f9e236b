"""Seeded Gaussian noise, white or slowly wandering, for simulated plants.

    x = a x + sqrt(1 - a^2) N(0, 1)        a = exp(-Ts/LAG)        OUT = SIGMA x

The spread is SIGMA from the first sample on, whatever the LAG. A seed gives the same values on every CPU.
"""

from libc.math cimport M_PI, isfinite, sqrt

from cyplc.blocks._numbers cimport not_negative
from cyplc.blocks._random cimport Random, uniform
from cyplc.blocks._timing cimport Sampler, has_period, tick
from cyplc.ext.abi cimport BOOL, LREAL, Clock, seconds
from cyplc.ext.maths cimport cos, exp, log

cdef struct State:
    LREAL SIGMA  # input := 1.0; standard deviation
    LREAL LAG  # input; correlation time, so that 0 is white noise [s]
    Random random
    Sampler sampler
    LREAL OUT  # output; the noise
    BOOL FAULT  # output; an impossible parameter: OUT holds
    LREAL x

SIZE = sizeof(State)


cdef api void step(State* s, const Clock* clock) noexcept nogil:
    cdef bint due = tick(&s.sampler, clock) > 0
    s.FAULT = not (0 <= s.SIGMA <= 1e300 and not_negative(s.LAG) and has_period(&s.sampler, clock))
    if s.FAULT or not due:
        return
    cdef bint remembers = s.LAG > 0 and s.random.draws > 0 and isfinite(s.SIGMA * s.x)
    cdef double a = exp(-seconds(s.sampler.TS) / s.LAG) if remembers else 0
    s.x = (a * s.x if remembers else 0) + sqrt(1 - a * a) * normal(&s.random)
    s.OUT = s.SIGMA * s.x


cdef inline double normal(Random* random) noexcept nogil:
    """By the Box-Muller transform."""
    cdef double radius = sqrt(-2 * log(uniform(random)))
    return radius * cos(2 * M_PI * uniform(random))
