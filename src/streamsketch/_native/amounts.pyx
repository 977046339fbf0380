"""Records as amounts: a number as its nearest double, and a time or duration in seconds."""

from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy

from .machine cimport load64
from .records cimport FLOAT, INTEGER, read_header
from .status cimport NOT_AN_AMOUNT, OK, Status


cdef Status measure_record(const uint8_t* record, double* out) noexcept nogil:
    cdef size_t size
    cdef const uint8_t* payload = read_header(record, &size)
    if record[0] == INTEGER and size == 8:
        out[0] = <double><int64_t>load64(payload)
    elif record[0] == FLOAT:
        memcpy(out, payload, 8)
    else:
        return NOT_AN_AMOUNT
    return OK
