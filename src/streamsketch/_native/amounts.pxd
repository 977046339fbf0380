from libc.stdint cimport uint8_t

from .status cimport Status


# A valid record as `Column.measure_rows` gives it.
cdef Status measure_record(const uint8_t* record, double* out) noexcept nogil
