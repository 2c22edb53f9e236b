# What a native block is made of. docs/native-blocks.md shows how to write one.
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint32_t, uint64_t

ctypedef uint8_t BOOL
ctypedef int16_t INT
ctypedef int32_t DINT
ctypedef int64_t LINT
ctypedef uint32_t UDINT
ctypedef uint64_t ULINT
ctypedef double LREAL
ctypedef int64_t TIME  # nanoseconds

# The first bytes of every program's memory. It stands still during a scan.
cdef struct Clock:
    TIME now  # the scan's scheduled release
    TIME dt  # since this task's last scan; the interval, in the first
    TIME interval
    LINT scanned  # 0 until the first scan


cdef inline double seconds(TIME duration) noexcept nogil:
    return duration / 1e9
