"""First-order filter.

    OUT = IN + (OUT - IN) exp(-dt/LAG)

dt is the time since the last call, so the filter is right at any scan rate and stable for any LAG.
It starts at its first input.
"""

from libc.math cimport isfinite

from cyplc.blocks._numbers cimport not_negative
from cyplc.blocks._timing cimport Stopwatch, lap
from cyplc.ext.abi cimport BOOL, LREAL, Clock, seconds
from cyplc.ext.maths cimport exp

cdef struct State:
    LREAL IN  # input; the signal
    LREAL LAG  # input := 1.0; time constant [s]
    BOOL RESET  # input; OUT follows IN at once
    LREAL OUT  # output; the filtered signal
    BOOL FAULT  # output; a NaN, an infinity or a negative LAG: OUT holds
    Stopwatch watch
    BOOL started

SIZE = sizeof(State)


cdef api void step(State* s, const Clock* clock) noexcept nogil:
    cdef double dt = seconds(lap(&s.watch, clock))
    s.FAULT = not (isfinite(s.IN) and not_negative(s.LAG))
    if s.FAULT:
        return
    if s.RESET or s.LAG == 0 or not (s.started and isfinite(s.OUT - s.IN)):
        s.OUT, s.started = s.IN, True
    else:
        s.OUT += (s.IN - s.OUT) * (1 - exp(-dt / s.LAG))
