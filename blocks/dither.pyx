"""A small random signal, to add to an input so that its effect can be identified.

Every TS the output is drawn again: +AMPLITUDE or -AMPLITUDE, with equal chances. Of all signals within
those bounds, that tells an estimator most. Give each input a SEED of its own, or their effects cannot
be told apart.
"""

from cyplc.blocks._numbers cimport not_negative
from cyplc.blocks._random cimport Random, uniform
from cyplc.blocks._timing cimport Sampler, has_period, tick
from cyplc.ext.abi cimport BOOL, LREAL, Clock

cdef struct State:
    LREAL AMPLITUDE  # input := 1.0; size of the signal
    Random random
    Sampler sampler
    LREAL OUT  # output; the signal
    BOOL FAULT  # output; an impossible parameter: OUT is 0
    BOOL high

SIZE = sizeof(State)


cdef api void step(State* s, const Clock* clock) noexcept nogil:
    if tick(&s.sampler, clock):
        s.high = uniform(&s.random) > 0.5
    s.FAULT = not (not_negative(s.AMPLITUDE) and has_period(&s.sampler, clock))
    s.OUT = 0 if s.FAULT else s.AMPLITUDE if s.high else -s.AMPLITUDE
