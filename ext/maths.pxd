# Use these in place of the C library's, whose last bit depends on the CPU.
cdef double exp(double x) noexcept nogil
cdef double log(double x) noexcept nogil
cdef double log10(double x) noexcept nogil
cdef double pow(double x, double y) noexcept nogil
cdef double sin(double x) noexcept nogil
cdef double cos(double x) noexcept nogil
cdef double tan(double x) noexcept nogil
cdef double asin(double x) noexcept nogil
cdef double acos(double x) noexcept nogil
cdef double atan(double x) noexcept nogil
cdef double atan2(double y, double x) noexcept nogil
