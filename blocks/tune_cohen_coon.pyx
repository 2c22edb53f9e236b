"""PID gains by the Cohen-Coon rule, for a first-order model with dead time.

    r = L / T
    KP = (4/3 + r/4) / (K r)        TI = L (32 + 6 r) / (13 + 8 r)        TD = 4 L / (11 + 2 r)

The loop is fast and oscillates, and a dead time 30 % longer than the model's can make it unstable.
A model without dead time is a FAULT.

Source: Wu, Zhang, Lu and Gao, "Design of dynamic matrix control based PID for residual oil outlet
temperature in a coke furnace", 2014, eq. 2.
"""

from cyplc.blocks._rule cimport Rule, publish
from cyplc.ext.abi cimport Clock

cdef struct State:
    Rule rule

SIZE = sizeof(State)


cdef api void step(State* s, const Clock* clock) noexcept nogil:
    cdef double delay = s.rule.DELAY
    cdef double r = delay / s.rule.LAG
    cdef double kp = (4. / 3 + r / 4) / (s.rule.GAIN * r)
    publish(&s.rule, kp, delay * (32 + 6 * r) / (13 + 8 * r), 4 * delay / (11 + 2 * r))
