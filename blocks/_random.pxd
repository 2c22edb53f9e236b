# Random numbers that depend on nothing but a seed and a count.
from cyplc.ext.abi cimport DINT, ULINT

cdef struct Random:
    DINT SEED  # input := 1; instances with the same seed give the same sequence
    ULINT draws


cdef inline ULINT scramble(ULINT bits) noexcept nogil:
    """The output function of SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EBULL
    return bits ^ bits >> 31


cdef inline double uniform(Random* random) noexcept nogil:
    """Between 0 and 1, and never either."""
    random.draws += 1
    cdef ULINT bits = scramble(scramble(random.SEED) + random.draws * 0x9E3779B97F4A7C15ULL)
    return ((bits >> 12) + 0.5) / (1ULL << 52)
