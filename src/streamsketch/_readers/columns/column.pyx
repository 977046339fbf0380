"""Columns: keys or weights that can be read at any row, without the GIL.

A new container needs only to be presented as columns. A new kind of column needs `encode`; the
other methods have defaults, which it overrides for speed.
"""

from libc.stdint cimport uint8_t, uint64_t, uintptr_t
from libc.string cimport memset

from streamsketch._native.amounts cimport measure_record
from streamsketch._native.block cimport Weight
from streamsketch._native.mixing cimport Seeds
from streamsketch._native.records cimport Buffer, close_buffer, fingerprint_record, open_buffer
from streamsketch._native.status cimport KEY_MALFORMED, MISSING, OK, WEIGHT_NOT_A_NUMBER, Status

from streamsketch._core import records, refusals


cdef Status fetch_row(void* column, Py_ssize_t row, Buffer* out) noexcept nogil:
    cdef Status status = (<Column>column).encode(row, out)
    # The row was a key when it was hashed, so another thread has written to the array.
    return KEY_MALFORMED if status == MISSING else status


cdef class Column:
    """A column with nothing but missing rows, and the base of all others."""

    def __init__(self, Py_ssize_t length, bint holds_objects=False):
        self.length = length
        self.holds_objects = holds_objects
        self.fallible = holds_objects

    cdef Status encode(self, Py_ssize_t row, Buffer* out) noexcept nogil:
        return MISSING

    cdef void hash_rows(self, Py_ssize_t start, Py_ssize_t count, const Seeds* seeds,
                        uint64_t* out, uint8_t* status) noexcept nogil:
        cdef Py_ssize_t i
        cdef Buffer buffer
        open_buffer(&buffer)
        for i in range(count):
            buffer.size = 0
            status[i] = self.encode(start + i, &buffer)
            out[i] = fingerprint_record(seeds, buffer.data) if status[i] == OK else 0
        close_buffer(&buffer)

    cdef void weigh_rows(self, Py_ssize_t start, Py_ssize_t count, bint real, Weight* out,
                         uint8_t* status) noexcept nogil:
        memset(status, WEIGHT_NOT_A_NUMBER, count)

    cdef void measure_rows(self, Py_ssize_t start, Py_ssize_t count, double* out,
                           uint8_t* status) noexcept nogil:
        cdef Py_ssize_t i
        cdef Buffer buffer
        open_buffer(&buffer)
        for i in range(count):
            buffer.size = 0
            out[i] = 0
            status[i] = self.encode(start + i, &buffer)
            if status[i] == OK:
                status[i] = measure_record(buffer.data, &out[i])
        close_buffer(&buffer)

    cdef object value(self, Py_ssize_t row):
        cdef Buffer buffer
        cdef Status status
        open_buffer(&buffer)
        try:
            status = self.encode(row, &buffer)
            if status == MISSING:
                return None
            if status != OK:
                raise refusals.unreadable_key(status)
            return records.decode((<char*>buffer.data)[:buffer.size])
        finally:
            close_buffer(&buffer)

    cdef void take_after(self, Column part) noexcept:
        self.fallible |= part.fallible
        self.holds_objects |= part.holds_objects
        self.nesting = max(self.nesting, part.nesting)
        self.items = max(self.items, part.items)

    def values(self, Py_ssize_t start, Py_ssize_t stop):
        """Rows `start` to `stop` as a list of plain Python values."""
        cdef Py_ssize_t row
        return [self.value(row) for row in range(max(start, 0), min(stop, self.length))]


cdef class StridedColumn(Column):
    def __init__(self, owner, uintptr_t address, Py_ssize_t length, Py_ssize_t stride,
                 Py_ssize_t width):
        self.owner = owner
        self.data = <const uint8_t*>address
        self.length = length
        self.stride = stride
        self.width = width
