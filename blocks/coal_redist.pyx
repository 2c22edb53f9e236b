"""Shares a coal demand among the running mills, with a chosen difference within each opposite pair.

Mill i faces mill i + MILLS/2. With s = DEMAND / (running mills), the mills of a complete pair get
s (1 + n/2) and s (1 - n/2), a mill whose partner has stopped gets s, and a stopped mill gets 0.
So the feeds always add up to the demand.

A bad input is a FAULT, and its last good value stands in, so that the fire keeps its coal and a mill that
trips still loses its feed.

Source: Marjanović, Vujnović and Đurović, "One approach to temperature distribution control in thermal
power plant boilers", 2020, section 3. The paper gives no formula; this is our reading of it.
"""

from libc.math cimport isfinite

from cyplc.blocks._numbers cimport clamp, not_negative
from cyplc.ext.abi cimport BOOL, DINT, LREAL, Clock

cdef enum:
    MOST_PAIRS = 8
    MOST_MILLS = 16

cdef struct State:
    LREAL DEMAND  # input; total coal, not negative
    DINT MILLS  # input := 8; mills round the boiler, an even number up to 16
    BOOL ACTIVE[MOST_MILLS]  # input; the mill is running
    LREAL N[MOST_PAIRS]  # input; relative difference of the feeds in each pair, used if it is complete
    LREAL N_MAX  # input := 0.4; N is limited to this size, up to 2
    LREAL FEED[MOST_MILLS]  # output; coal for each mill
    BOOL PAIR_ON[MOST_PAIRS]  # output; both mills of the pair are running
    DINT PAIRS  # output; how many pairs are complete
    BOOL FAULT  # output; no mill is running, or an input is bad
    LREAL good_demand
    DINT good_mills
    LREAL good_n[MOST_PAIRS]

SIZE = sizeof(State)


cdef api void step(State* s, const Clock* clock) noexcept nogil:
    cdef bint good = not_negative(s.DEMAND) and is_ring(s.MILLS) and 0 <= s.N_MAX <= 2
    if not_negative(s.DEMAND):
        s.good_demand = s.DEMAND
    if is_ring(s.MILLS):
        s.good_mills = s.MILLS
    cdef int i, running = 0, mills = s.good_mills if is_ring(s.good_mills) else 0
    for i in range(mills):
        running += s.ACTIVE[i] != 0
    cdef double share = s.good_demand / running if running and not_negative(s.good_demand) else 0
    for i in range(MOST_MILLS):
        s.FEED[i] = share if i < mills and s.ACTIVE[i] else 0

    s.PAIRS = 0
    for i in range(MOST_PAIRS):
        s.PAIR_ON[i] = i < mills // 2 and s.ACTIVE[i] != 0 and s.ACTIVE[i + mills // 2] != 0
        if s.PAIR_ON[i]:
            s.PAIRS += 1
            good &= isfinite(s.N[i]) != 0
            s.FEED[i] += share * half_difference(s, i)
            s.FEED[i + mills // 2] -= share * half_difference(s, i)
    s.FAULT = not (good and running)


cdef inline bint is_ring(DINT mills) noexcept nogil:
    return 2 <= mills <= MOST_MILLS and mills % 2 == 0


cdef inline double half_difference(State* s, int pair) noexcept nogil:
    if isfinite(s.N[pair]) and 0 <= s.N_MAX <= 2:
        s.good_n[pair] = clamp(s.N[pair], -s.N_MAX, s.N_MAX)
    return s.good_n[pair] / 2 if -2 <= s.good_n[pair] <= 2 else 0
