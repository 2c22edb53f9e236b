"""Ramp: follows its input no faster than the given rates.

It starts from START, and goes back there while RESET is on. For a setpoint that takes over from manual
without a bump, wire START to the measurement and RESET to the manual switch.
"""

from libc.math cimport isfinite

from cyplc.blocks._numbers cimport clamp, positive
from cyplc.blocks._timing cimport Stopwatch, lap
from cyplc.ext.abi cimport BOOL, LREAL, Clock, seconds

cdef struct State:
    LREAL IN  # input; the target
    LREAL RISE  # input := 1.0; fastest rise, above 0 [1/s]
    LREAL FALL  # input := 1.0; fastest fall, above 0 [1/s]
    LREAL START  # input; the output on the first call, and during RESET
    BOOL RESET  # input; OUT follows START
    LREAL OUT  # output; the ramp
    BOOL DONE  # output; OUT has reached IN
    BOOL FAULT  # output; a NaN, an infinity or an impossible rate: OUT holds
    Stopwatch watch
    BOOL started

SIZE = sizeof(State)


cdef api void step(State* s, const Clock* clock) noexcept nogil:
    cdef double dt = seconds(lap(&s.watch, clock))
    cdef bint starts = s.RESET or not (s.started and isfinite(s.OUT))
    s.FAULT = not (isfinite(s.START if starts else s.IN) and positive(s.RISE) and positive(s.FALL))
    if not s.FAULT:
        s.OUT = s.START if starts else clamp(s.IN, s.OUT - s.FALL * dt, s.OUT + s.RISE * dt)
        s.started = True
    s.DONE = s.OUT == s.IN
