# Records that come from stored bytes: checking them, and turning them back into Python values.

from libc.stdint cimport uint8_t

from .binary cimport Input


# The next record and its size, if `records.encode` could have written it; else NULL, with a
# problem of `data`. A sampled `item` may be or hold a missing value. Rare types take the GIL.
cdef const uint8_t* read_record(Input* data, size_t* size, bint item) noexcept nogil

# For a valid record.
cdef object decode_record(const uint8_t* record, size_t size)
