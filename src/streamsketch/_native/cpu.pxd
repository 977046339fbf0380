from .machine cimport Tier


# The instruction set in use, and whether it includes AVX2 and AVX-512.
cdef Tier tier
cdef bint use_avx2
cdef bint use_avx512
