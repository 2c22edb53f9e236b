"""Delays a signal.

OUT is IN as it was DELAY ago, interpolated between samples. Until that much time has passed it is the
first input. DELAY can be up to 1,022 times TS, and can change while it runs.
"""

from libc.math cimport isfinite

from cyplc.blocks._delay cimport DelayLine, ago, fill, push, spans, to_catch_up
from cyplc.blocks._timing cimport Sampler, has_period, is_starting, tick
from cyplc.ext.abi cimport BOOL, LREAL, Clock, seconds

cdef struct State:
    LREAL IN  # input; the signal
    LREAL DELAY  # input; dead time [s]
    Sampler sampler
    LREAL OUT  # output; the delayed signal
    BOOL FAULT  # output; IN is not finite, and its last good value stands in; or a time is impossible
    DelayLine line

SIZE = sizeof(State)


cdef api void step(State* s, const Clock* clock) noexcept nogil:
    cdef double delay = s.DELAY / seconds(s.sampler.TS)
    s.FAULT = True
    if not has_period(&s.sampler, clock):
        return
    if is_starting(&s.sampler, clock):
        if not isfinite(s.IN):
            return
        fill(&s.line, s.IN)
    cdef int left
    for left in range(to_catch_up(tick(&s.sampler, clock)), 0, -1):
        push(&s.line, s.IN if left == 1 and isfinite(s.IN) else ago(&s.line, 0))
    if not spans(delay):
        return
    cdef int whole = <int>delay
    cdef double newer = ago(&s.line, whole), older = ago(&s.line, whole + 1)
    cdef double delayed = newer + (delay - whole) * (older - newer)
    if isfinite(delayed):
        s.OUT, s.FAULT = delayed, not isfinite(s.IN)
