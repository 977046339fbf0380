# The two hash families that carry the guarantees, applied to fingerprints.

from libc.stdint cimport uint64_t

from .machine cimport Tier, multiply_wide
from .mixing cimport next_below, next_word


cdef extern from "field.h" nogil:
    const uint64_t PRIME "SS_PRIME"
    uint64_t field_step "ss_field_step"(uint64_t a, uint64_t x, uint64_t c)
    uint64_t field_reduce "ss_field_reduce"(uint64_t a)
    # k-wise independent on [0, PRIME).
    uint64_t polynomial "ss_polynomial"(
        const uint64_t* coefficients, size_t k, uint64_t fingerprint
    )
    void polynomials "ss_polynomials"(
        const uint64_t* coefficients,
        size_t k,
        const uint64_t* fingerprints,
        size_t n,
        uint64_t* out,
        Tier tier,
    )


cdef inline uint64_t multiply_shift(const uint64_t* coefficients, uint64_t x) noexcept nogil:
    """The high word of a·x + b mod 2^128, pairwise independent on all 64 bits (Dietzfelbinger).

    The four coefficients are the low and high words of a, then of b.
    """
    cdef uint64_t low
    cdef uint64_t high = multiply_wide(coefficients[0], x, &low)
    return high + coefficients[1] * x + coefficients[3] + (low + coefficients[2] < low)


cdef inline void draw_words(uint64_t* state, uint64_t* out, size_t count) noexcept nogil:
    cdef size_t i
    for i in range(count):
        out[i] = next_word(state)


cdef inline void draw_elements(uint64_t* state, uint64_t* out, size_t count) noexcept nogil:
    cdef size_t i
    for i in range(count):
        out[i] = next_below(state, PRIME)
