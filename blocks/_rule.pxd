# What the tuning rules for a first-order model with dead time share.
from libc.math cimport isfinite

from cyplc.blocks._numbers cimport not_negative, positive
from cyplc.ext.abi cimport BOOL, LREAL

cdef struct Rule:
    LREAL GAIN  # input := 1.0; K, the model's steady gain
    LREAL LAG  # input := 1.0; T, its time constant [s]
    LREAL DELAY  # input; L, its dead time [s]
    LREAL KP  # output; proportional gain, with the sign of GAIN
    LREAL TI  # output; integral time [s]
    LREAL TD  # output; derivative time [s]
    LREAL KI  # output; KP / TI, as FUZZY_PID takes it [1/s]
    LREAL KD  # output; KP TD, likewise [s]
    BOOL FAULT  # output; a NaN, an infinity or an impossible parameter: the gains hold


cdef inline void publish(Rule* rule, double kp, double ti, double td) noexcept nogil:
    """Sets the outputs, if both the model and the gains make sense."""
    cdef bint modelled = isfinite(rule.GAIN) and positive(rule.LAG) and not_negative(rule.DELAY)
    rule.FAULT = not (modelled and kp != 0 and positive(ti) and isfinite(kp / ti) and isfinite(kp * td))
    if not rule.FAULT:
        rule.KP, rule.TI, rule.TD, rule.KI, rule.KD = kp, ti, td, kp / ti, kp * td
