# A logarithm and an exponential made of +, -, * and / alone. The C library's differ between
# platforms in the last bit, and a sampler's stored bytes must not.

from libc.math cimport floor, frexp, ldexp
from libc.stdint cimport uint64_t

from .mixing cimport next_fraction


cdef inline double portable_log(double x) noexcept nogil:
    cdef int exponent, k
    cdef double mantissa = frexp(x, &exponent), series = 0, ratio, square
    if mantissa < 0.75:
        mantissa *= 2
        exponent -= 1
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    for k in range(21, 0, -2):
        series = series * square + 2.0 / k
    return exponent * 0.6931471805599453 + ratio * series


cdef inline double portable_exp(double x) noexcept nogil:
    cdef double exponent = floor(x * 1.4426950408889634 + 0.5), series = 1
    cdef double rest = x - exponent * 0.6931471805599453
    cdef int k
    for k in range(13, 0, -1):
        series = 1 + series * (rest * (1.0 / k))
    return ldexp(series, <int>exponent)


cdef inline double next_exponential(uint64_t* state) noexcept nogil:
    return -portable_log(next_fraction(state))
