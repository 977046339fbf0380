"""Columns: keys or weights that can be read at any row, without the GIL.

A new container needs only to be presented as columns. A new kind of column needs `encode`; the
other methods have defaults, which it overrides for speed.
"""

from libc.stdint cimport uint8_t, uint64_t, uintptr_t
from libc.string cimport memset

from .block cimport Weight
from .cpu cimport use_avx2
from .machine cimport load64, prefetch, tuned
from .mixing cimport Seeds, scramble
from .records cimport Buffer, close_buffer, fingerprint_record, open_buffer
from .status cimport KEY_MALFORMED, MISSING, OK, WEIGHT_NOT_A_NUMBER, Status

from streamsketch._core import records, refusals


cdef inline void scramble_loop(Seeds seeds, const uint8_t* words, Py_ssize_t count,
                               uint64_t* out) noexcept nogil:
    cdef Py_ssize_t i, line
    cdef uint64_t loaded[8]
    # Spelling out the in-place case lets the compiler vectorise it too.
    if words == <const uint8_t*>out:
        for i in range(count):
            out[i] = scramble(&seeds, out[i])
        return
    for line in range(0, count - 7, 8):
        # The next block then arrives while the kernel works. A prefetch cannot fault.
        prefetch(<void*>(<uintptr_t>words + 8 * (line + count)))
        for i in range(8):
            loaded[i] = load64(words + 8 * (line + i))
        for i in range(8):
            out[line + i] = scramble(&seeds, loaded[i])
    for i in range(count // 8 * 8, count):
        out[i] = scramble(&seeds, load64(words + 8 * i))


cdef tuned scramble_avx2(const Seeds* seeds, const uint8_t* words, Py_ssize_t count,
                         uint64_t* out) noexcept nogil:
    scramble_loop(seeds[0], words, count, out)


cdef void scramble_words(const Seeds* seeds, const void* words, Py_ssize_t count,
                         uint64_t* out) noexcept nogil:
    if use_avx2:
        scramble_avx2(seeds, <const uint8_t*>words, count, out)
    else:
        scramble_loop(seeds[0], <const uint8_t*>words, count, out)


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
