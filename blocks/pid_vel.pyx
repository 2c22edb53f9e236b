"""PID controller in velocity form.

    u = limit(u + q0 e + q1 e1 + q2 e2)
    q0 = Kp (1 + Td/Ts)        q1 = -Kp (1 + 2 Td/Ts - Ts/Ti)        q2 = Kp Td/Ts

The limited output is what is stored, so nothing winds up, and the gains can change at any time without
a bump. On the first call and on leaving manual, past errors are set to the present one.
D_ON_PV and D_LAG change only what the derivative term acts on; Q0, Q1 and Q2 do not show them.

Source: Kačur et al., "Heuristic adaptive control of waste gas exhausting in coke making", eq. 4 and 5.
"""

from cyplc.blocks._loop cimport Loop, begin, move, period, prime
from cyplc.blocks._numbers cimport not_negative
from cyplc.blocks._velocity cimport Gains, pi_increment, weigh
from cyplc.ext.abi cimport BOOL, LREAL, Clock

cdef struct State:
    Loop loop
    Gains gains
    BOOL D_ON_PV  # input; differentiate -PV and not the error, so that a setpoint step gives no kick
    LREAL D_LAG  # input; time constant of a first-order filter on the derivative [s]
    LREAL pv1
    LREAL slope  # filtered change in a sample

SIZE = sizeof(State)


cdef api void step(State* s, const Clock* clock) noexcept nogil:
    cdef double ts = period(&s.loop), e = s.loop.SP - s.loop.PV
    if not begin(&s.loop, clock, not_negative(s.D_LAG) and weigh(&s.gains, ts)).controls:
        return
    if prime(&s.loop, e):
        s.pv1, s.slope = s.loop.PV, 0
    cdef double change = s.pv1 - s.loop.PV if s.D_ON_PV else e - s.loop.e1
    cdef double slope = change + s.D_LAG / (s.D_LAG + ts) * (s.slope - change)
    if move(&s.loop, e, pi_increment(&s.gains, e, s.loop.e1) + s.gains.Q2 * (slope - s.slope)):
        s.pv1, s.slope = s.loop.PV, slope
