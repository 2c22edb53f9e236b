"""PID gains by internal model control, for a first-order model with dead time.

    KP = (T + L/2) / (K (LAMBDA + L/2))        TI = T + L/2        TD = T L / (2 T + L)

LAMBDA is about the time constant that the closed loop will have. Keep it above 0.8 L, and make it longer
the less the model is to be trusted.

Source: Wu, Zhang, Lu and Gao, "Design of dynamic matrix control based PID for residual oil outlet
temperature in a coke furnace", 2014, eq. 3.
"""

from cyplc.blocks._numbers cimport positive
from cyplc.blocks._rule cimport Rule, publish
from cyplc.ext.abi cimport LREAL, Clock

cdef struct State:
    Rule rule
    LREAL LAMBDA  # input := 1.0; time constant of the closed loop, above 0 [s]

SIZE = sizeof(State)


cdef api void step(State* s, const Clock* clock) noexcept nogil:
    cdef double lag = s.rule.LAG, half = s.rule.DELAY / 2
    cdef double ti = lag + half
    if positive(s.LAMBDA):
        publish(&s.rule, ti / (s.rule.GAIN * (s.LAMBDA + half)), ti, lag * half / ti)
    else:
        s.rule.FAULT = True
