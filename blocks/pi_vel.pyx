"""PI controller in velocity form.

    u = limit(u + q0 e + q1 e1)        q0 = Kp        q1 = -Kp (1 - Ts/Ti)

The limited output is what is stored, so nothing winds up, and the gains can change at any time without
a bump. On the first call and on leaving manual, the past error is set to the present one.
TD and Q2 are there so that a call can be switched between PI_VEL and PID_VEL; any TD but 0 is a FAULT.

Source: Kačur et al., "Heuristic adaptive control of waste gas exhausting in coke making", eq. 8 and 9.
"""

from cyplc.blocks._loop cimport Loop, begin, move, period, prime
from cyplc.blocks._velocity cimport Gains, pi_increment, weigh
from cyplc.ext.abi cimport Clock

cdef struct State:
    Loop loop
    Gains gains

SIZE = sizeof(State)


cdef api void step(State* s, const Clock* clock) noexcept nogil:
    cdef double e = s.loop.SP - s.loop.PV
    if begin(&s.loop, clock, s.gains.TD == 0 and weigh(&s.gains, period(&s.loop))).controls:
        prime(&s.loop, e)
        move(&s.loop, e, pi_increment(&s.gains, e, s.loop.e1))
