"""A simulated plant, given as a difference equation.

    y(k+1) = -A[1] y(k) - ... - A[4] y(k-3) + B[1] u(k) + ... + B[4] u(k-3)

IN is u(k), and OUT is y(k+1): what the controller will measure at its next sample. Called after the
controller, or half a period later in a plant project, it therefore adds no delay to the model's own.
It starts at rest at 0.
"""

from libc.math cimport isfinite

from cyplc.blocks._model cimport ORDER, dot, remember
from cyplc.blocks._numbers cimport all_finite
from cyplc.blocks._timing cimport Sampler, has_period, tick
from cyplc.ext.abi cimport BOOL, LREAL, Clock

cdef struct State:
    LREAL IN  # input; the plant's input for the coming period
    LREAL A[ORDER]  # input; denominator, in the sign that WRLS gives
    LREAL B[ORDER]  # input := [1.0, 0.0, 0.0, 0.0]; numerator
    Sampler sampler
    LREAL OUT  # output; the plant's output at the end of that period
    BOOL FAULT  # output; a NaN or an infinity: OUT holds, and after an overflow it starts again from rest
    LREAL inputs[ORDER]
    LREAL outputs[ORDER]

SIZE = sizeof(State)


cdef api void step(State* s, const Clock* clock) noexcept nogil:
    cdef bint due = tick(&s.sampler, clock) > 0
    cdef double y
    cdef int i
    if not (isfinite(s.IN) and all_finite(s.A, ORDER) and all_finite(s.B, ORDER)):
        s.FAULT = True
    elif not has_period(&s.sampler, clock):
        s.FAULT = True
    elif due:
        remember(s.inputs, s.IN)
        y = dot(s.B, s.inputs, ORDER) - dot(s.A, s.outputs, ORDER)
        s.FAULT = not isfinite(y)
        if s.FAULT:
            for i in range(ORDER):
                s.inputs[i] = s.outputs[i] = 0
        else:
            remember(s.outputs, y)
            s.OUT = y
