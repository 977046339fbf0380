cimport cython
from libc.stdint cimport int64_t, uint8_t

from streamsketch._native.mixing cimport Seeds
from streamsketch._readers.columns.column cimport Column

# Groups are told apart by their fingerprints under these seeds, which are drawn at import so that
# nobody can choose names that collide. No result depends on them.
cdef Seeds GROUP_SEEDS


# Valid records, each at its own place in one string of bytes.
@cython.final
cdef class Names(Column):
    cdef bytes data
    cdef const uint8_t* first
    cdef const int64_t[::1] starts

    cdef inline const uint8_t* at(self, Py_ssize_t row) noexcept nogil:
        return self.first + self.starts[row]
