"""PI gains from the step response of an identified model, such as WRLS gives.

    y(k) = -A[1] y(k-1) - ... - A[4] y(k-4) + B u(k-1)
    KP = MU LAG / (GAIN DELAY)        TI = LAG

DELAY runs to the first sample at or above 10 % of the final value, and LAG from there to the first at or
above 63 %; it is at least one sample. KP has the sign of the plant's gain, so use it without REVERSE.
A call simulates up to 10,000 samples, so make one only when new gains are wanted.

Source: Marjanović, Vujnović and Đurović, "One approach to temperature distribution control in thermal
power plant boilers", 2020, eq. 1 and 2.
"""

from libc.math cimport fabs, isfinite

from cyplc.blocks._model cimport ORDER, dot, remember
from cyplc.blocks._numbers cimport positive
from cyplc.ext.abi cimport BOOL, LREAL, TIME, Clock, seconds

cdef enum:
    SLOWEST = 10000

cdef struct State:
    LREAL A[ORDER]  # input; denominator, in the sign that WRLS gives
    LREAL B  # input; effect of the input to be tuned
    LREAL MU  # input := 0.32; from 0.32 for the widest phase margin to 0.54
    TIME TS  # input := TASK_INTERVAL; the model's sample period
    LREAL KP  # output; proportional gain
    LREAL TI  # output; integral time [s]
    LREAL GAIN  # output; the model's steady gain
    LREAL DELAY  # output; time to 10 % [s]
    LREAL LAG  # output; time from 10 % to 63 % [s]
    BOOL FAULT  # output; the model is unstable, too slow, without gain or not finite: the outputs hold

SIZE = sizeof(State)


cdef api void step(State* s, const Clock* clock) noexcept nogil:
    s.FAULT = True
    if not (is_stable(s.A) and positive(s.MU) and s.TS > 0):
        return
    cdef double past[ORDER]
    cdef double at_rest = 1  # the input that makes the final value 1, with B = 1
    cdef int k, early = 0
    for k in range(ORDER):
        past[k] = 0
        at_rest += s.A[k]
    for k in range(1, SLOWEST + 1):
        remember(past, at_rest - dot(s.A, past, ORDER))
        if early == 0 and past[0] >= 0.1:
            early = k
        if past[0] >= 0.63:
            s.FAULT = not tune(s, s.B / at_rest, early, max(k - early, 1))
            return


cdef bint tune(State* s, double gain, int delay, int lag) noexcept nogil:
    cdef double kp = s.MU * lag / (gain * delay)
    if not (isfinite(gain) and isfinite(kp)):
        return False
    s.KP, s.GAIN, s.DELAY = kp, gain, delay * seconds(s.TS)
    s.TI = s.LAG = lag * seconds(s.TS)
    return True


cdef bint is_stable(const double* denominator) noexcept nogil:
    """The Schur-Cohn test: take off one order at a time; each last coefficient must be under 1 in size."""
    cdef double a[ORDER]
    cdef double last, first, other
    cdef int i, n
    for i in range(ORDER):
        a[i] = denominator[i]
    for n in range(ORDER - 1, -1, -1):
        last = a[n]
        if not fabs(last) < 1:
            return False
        for i in range((n + 1) // 2):
            first, other = a[i], a[n - 1 - i]
            a[i] = (first - last * other) / (1 - last * last)
            a[n - 1 - i] = (other - last * first) / (1 - last * last)
    return True
