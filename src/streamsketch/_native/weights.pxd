# The rules for one weight. `real` says whether the sketch takes real weights.

from libc.math cimport floor, isinf
from libc.stdint cimport INT64_MIN, int64_t, uint64_t

from .block cimport Weight
from .records cimport is_int64
from .status cimport (
    OK,
    WEIGHT_FRACTIONAL,
    WEIGHT_INFINITE,
    WEIGHT_MISSING,
    WEIGHT_TOO_LARGE,
    Status,
)


cdef inline Status weigh_signed(int64_t value, bint real, Weight* out) noexcept nogil:
    if real:
        out.real = <double>value
        return OK
    out.whole = value
    # Counters stop at -(2**63 - 1), so that every one of them can be negated.
    return WEIGHT_TOO_LARGE if value == INT64_MIN else OK


cdef inline Status weigh_unsigned(uint64_t value, bint real, Weight* out) noexcept nogil:
    if real:
        out.real = <double>value
        return OK
    out.whole = <int64_t>value
    return WEIGHT_TOO_LARGE if value >> 63 else OK


cdef inline Status weigh_double(double value, bint real, Weight* out) noexcept nogil:
    out.real = value
    if value != value:
        return WEIGHT_MISSING
    if isinf(value):
        return WEIGHT_INFINITE
    if real:
        return OK
    if is_int64(value):
        return weigh_signed(<int64_t>value, False, out)
    return WEIGHT_TOO_LARGE if floor(value) == value else WEIGHT_FRACTIONAL


cdef inline bint is_zero(Weight weight, bint real) noexcept nogil:
    return weight.real == 0 if real else weight.whole == 0


cdef inline bint is_negative(Weight weight, bint real) noexcept nogil:
    return weight.real < 0 if real else weight.whole < 0


cdef inline bint sum_fits(int64_t a, int64_t b) noexcept nogil:
    """Is a + b within ±(2**63 - 1)?"""
    cdef int64_t wrapped = <int64_t>(<uint64_t>a + <uint64_t>b)
    return ((a ^ wrapped) & (b ^ wrapped)) >= 0 and wrapped != INT64_MIN
