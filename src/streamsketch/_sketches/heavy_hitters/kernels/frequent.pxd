cimport cython
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from streamsketch._engine.kernel cimport Kernel
from streamsketch._native.status cimport Status
from streamsketch._native.stored_key cimport StoredKey
from streamsketch._readers.columns.column cimport Column

from .minima cimport Counter, Minima


@cython.final
cdef class Shelf:
    cdef StoredKey* keys
    cdef Py_ssize_t size
    cdef size_t nbytes

    cdef Status put(self, Py_ssize_t place, const uint8_t* record, size_t size) noexcept nogil


cdef class FrequentKernel(Kernel):
    # Space-Saving rather than Misra-Gries.
    cdef bint inherits
    cdef Py_ssize_t used
    # No key without a counter occurred more often. Misra-Gries counts are values less this.
    cdef int64_t floor
    cdef int64_t keys_seen
    cdef Minima minima
    # One allocation, shared with the heap, the queue and the buckets.
    cdef Counter* counters
    cdef uint32_t* buckets
    cdef int shift
    cdef Shelf shelf
    # Not negative while records are left in the column that starts at this row.
    cdef Py_ssize_t first_row

    cdef uint32_t* find(self, uint64_t fingerprint) noexcept nogil
    cdef int collect(self, Column keys) except -1


# `Kernel._feed` for a sketch whose keys are kept by `keeper`, which may be itself.
cdef object feed_deferring(Kernel sketch, FrequentKernel keeper, Column keys, Py_ssize_t start,
                           Py_ssize_t stop, tuple rest)
