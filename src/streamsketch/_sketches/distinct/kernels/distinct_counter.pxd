from libc.stdint cimport uint64_t

from streamsketch._engine.kernel cimport Kernel

from .word_set cimport WordSet


cdef struct Counter:
    int precision
    size_t exact_limit
    # The fingerprints themselves, for as long as there are no planes.
    WordSet exact
    # Bit `level << precision | bucket`. Only the levels up to the highest one seen exist.
    uint64_t* planes
    size_t levels
    # This many words at the start of `planes` are known to be all ones.
    size_t full_words


cdef class DistinctCounterKernel(Kernel):
    cdef Counter counter
