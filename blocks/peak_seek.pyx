"""Searches slowly for the setpoint at which a measurement is highest.

This is the search of PROBE_ADAPT along one axis, downwards first. Each setpoint is left to SETTLE, and
then PV is averaged over WINDOW. A trial is kept if its mean beats that of the best setpoint by MARGIN;
after a failure the best setpoint is measured again. The stride varies between STRIDE and half of it.
Declare the instance RETAIN to keep the best setpoint over a restart. A new START starts the search again.

Source: Kačur et al., "Heuristic adaptive control of waste gas exhausting in coke making", Table 1, where
the CO setpoint with the hottest waste gas is picked from 20-hour means. Searching for it is ours.
"""

from libc.math cimport isfinite

from cyplc.blocks._numbers cimport not_negative, ordered, positive
from cyplc.blocks._probe cimport Probe, Space, conclude, confine, position
from cyplc.blocks._timing cimport Stopwatch, lap
from cyplc.ext.abi cimport BOOL, LREAL, TIME, Clock, seconds

cdef struct State:
    BOOL ENABLE  # input := TRUE; FALSE gives the best setpoint so far
    LREAL PV  # input; what is to be made as high as possible
    BOOL VALID  # input := TRUE; PV is good and the setpoint is being followed; time counts only then
    LREAL START  # input; the setpoint to start from
    LREAL SP_MIN  # input; lowest setpoint to try
    LREAL SP_MAX  # input := 1.0; highest setpoint to try
    LREAL STRIDE  # input := 0.1; largest change of the setpoint
    LREAL MARGIN  # input; a smaller rise of the mean is put down to chance
    TIME SETTLE  # input := T#1h; wait after each change
    TIME WINDOW  # input := T#20h; length of a mean
    LREAL SP  # output; the setpoint to use now
    LREAL BEST  # output; the best setpoint so far
    LREAL MEAN  # output; the last complete mean
    BOOL FAULT  # output; a NaN, an infinity or an impossible parameter: the search waits
    Probe probe
    Stopwatch watch
    LREAL origin
    BOOL started
    TIME age  # valid time at this setpoint
    LREAL average

SIZE = sizeof(State)


cdef api void step(State* s, const Clock* clock) noexcept nogil:
    cdef TIME passed = lap(&s.watch, clock)
    s.FAULT = not (
        isfinite(s.START) and ordered(s.SP_MIN, s.SP_MAX) and positive(s.STRIDE) and not_negative(s.MARGIN)
        and s.SETTLE >= 0 and s.WINDOW > 0
    )
    if s.FAULT:
        return
    cdef Space space
    space.axes, space.longest, space.shortest = 1, s.STRIDE, s.STRIDE / 2
    space.low[0], space.high[0] = s.SP_MIN, s.SP_MAX
    if not s.started or s.origin != s.START:
        s.probe.best[0], s.probe.stride[0], s.probe.failed = s.START, -s.STRIDE, False
        s.started, s.origin, s.probe.trying, s.age = True, s.START, False, 0
    confine(&s.probe, &space)
    s.FAULT = not isfinite(s.PV)
    if not s.ENABLE:
        s.probe.trying, s.age = False, 0
    elif s.VALID and not s.FAULT:
        measure(s, &space, passed)
    cdef double setpoint = position(&s.probe, &space, 0)
    if setpoint != s.SP:  # a bound may have moved it
        s.age = 0
    s.SP, s.BEST = setpoint, s.probe.best[0]


cdef void measure(State* s, const Space* space, TIME passed) noexcept nogil:
    s.age = max(s.age + passed, 0)
    cdef TIME averaged = s.age - s.SETTLE
    if averaged <= passed:
        s.average = s.PV
    else:
        s.average += (s.PV - s.average) * (seconds(passed) / seconds(averaged))
    if not isfinite(s.average):
        s.age, s.FAULT = 0, True
    elif averaged >= s.WINDOW:
        s.MEAN, s.age = s.average, 0
        conclude(&s.probe, space, -s.MEAN, s.probe.cost - s.MARGIN)
