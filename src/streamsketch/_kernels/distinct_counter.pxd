from libc.stdint cimport uint64_t

from .kernel cimport Kernel
from .word_set cimport WordSet


cdef struct Counter:
    int precision
    size_t exact_limit
    # The fingerprints themselves, for as long as there are no planes.
    WordSet exact
    # Bit `level << precision | bucket`. Only the levels up to the highest one seen exist.
    uint64_t* planes
    size_t levels


cdef class DistinctCounterKernel(Kernel):
    cdef Counter counter
