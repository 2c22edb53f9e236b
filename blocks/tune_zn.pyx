"""Ziegler-Nichols gains from a discrete second-order model, without making the plant oscillate.

    y(k) = -A1 y(k-1) - A2 y(k-2) + B1 u(k-1) + B2 u(k-2)

Under a gain K the poles are the roots of z^2 + (A1 + K B1) z + (A2 + K B2). They leave the unit circle
as a complex pair at K = (1 - A2) / B2, or through -1 at K = (1 - A1 + A2) / (B1 - B2); KPU is whichever
comes first. The gains have the sign of the plant's gain, so use them without REVERSE. The rule leaves
little margin: one more sample of delay than the model has can make the loop unstable.

Source: Kačur et al., "Heuristic adaptive control of waste gas exhausting in coke making", Listing 1,
with Td = 0.12 Tu as in its results.
"""

from libc.math cimport INFINITY, M_PI, fabs

from cyplc.blocks._numbers cimport clamp
from cyplc.blocks._ultimate cimport Ultimate, ziegler_nichols
from cyplc.ext.abi cimport BOOL, LREAL, TIME, Clock, seconds
from cyplc.ext.maths cimport acos

cdef struct State:
    LREAL A1  # input; denominator, in the sign that WRLS gives
    LREAL A2  # input; likewise
    LREAL B1  # input; numerator
    LREAL B2  # input; likewise
    TIME TS  # input := TASK_INTERVAL; the model's sample period
    Ultimate tuning
    BOOL FAULT  # output; the model is unstable, has no gain or is not finite: the gains hold

SIZE = sizeof(State)


cdef api void step(State* s, const Clock* clock) noexcept nogil:
    cdef double sign = -1 if s.B1 + s.B2 < 0 else 1
    cdef double b1 = sign * s.B1, b2 = sign * s.B2
    # Jury's test. It lets in a pole at 1, within rounding: an integrating plant has an ultimate gain too.
    if not (0 < b1 + b2 < INFINITY and fabs(s.A2) < 1 and 1 + s.A1 + s.A2 > -1e-12 and 1 - s.A1 + s.A2 > 0):
        s.FAULT = True
        return
    cdef double as_pair = (1 - s.A2) / b2 if b2 > 0 else INFINITY
    cdef double alone = (1 - s.A1 + s.A2) / (b1 - b2) if b1 > b2 else INFINITY
    cdef double angle = acos(clamp(-(s.A1 + as_pair * b1) / 2, -1, 1)) if as_pair < alone else M_PI
    s.FAULT = not ziegler_nichols(&s.tuning, sign * min(as_pair, alone), 2 * M_PI / angle * seconds(s.TS))
