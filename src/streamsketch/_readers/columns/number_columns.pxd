from libc.stdint cimport uint64_t

from .column cimport StridedColumn


cdef class NumberColumn(StridedColumn):
    cdef char kind
    cdef bint swapped

    # Rows as 8-byte words: int64 for kinds b and i, uint64 for u, double for f.
    cdef void widen(self, Py_ssize_t start, Py_ssize_t count, uint64_t* out) noexcept nogil
