"""NumPy's fixed-width strings, whose trailing NULs are padding."""

from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from streamsketch._native.machine cimport leading_zeros, load64
from streamsketch._native.mixing cimport Seeds, digest, digest_preceded
from streamsketch._native.records cimport (
    BYTES,
    TEXT,
    Buffer,
    close_buffer,
    extend,
    open_buffer,
    put_code_points,
    put_payload,
    read_header,
)
from streamsketch._native.scrambling cimport scramble_words
from streamsketch._native.status cimport NO_MEMORY, OK, Status

from .column cimport StridedColumn


cdef inline size_t unpadded_size(const uint8_t* data, size_t size) noexcept nogil:
    cdef uint64_t word
    while size >= 8:
        word = load64(data + size - 8)
        if word:
            return size - leading_zeros(word) // 8
        size -= 8
    while size and data[size - 1] == 0:
        size -= 1
    return size


cdef class PaddedBytesColumn(StridedColumn):
    cdef Status encode(self, Py_ssize_t row, Buffer* out) noexcept nogil:
        cdef const uint8_t* data = self.data + row * self.stride
        return put_payload(out, BYTES, data, unpadded_size(data, self.width))

    cdef void hash_rows(self, Py_ssize_t start, Py_ssize_t count, const Seeds* seeds,
                        uint64_t* out, uint8_t* status) noexcept nogil:
        cdef Py_ssize_t i, offset
        cdef size_t size
        for i in range(count):
            offset = (start + i) * self.stride
            size = unpadded_size(self.data + offset, self.width)
            if offset >= 8:
                out[i] = digest_preceded(seeds, BYTES, self.data + offset, size)
            else:
                out[i] = digest(seeds, BYTES, self.data + offset, size)
        scramble_words(seeds, out, count, out)


cdef class PaddedTextColumn(StridedColumn):
    """Rows of four-byte code points. `swapped` ones are big-endian."""

    cdef bint swapped

    def __init__(self, owner, address, length, stride, width, bint swapped):
        super().__init__(owner, address, length, stride, width)
        self.swapped = swapped
        self.fallible = True

    cdef Status encode(self, Py_ssize_t row, Buffer* out) noexcept nogil:
        cdef const uint8_t* data = self.data + row * self.stride
        cdef size_t i, count = (unpadded_size(data, self.width) + 3) // 4
        cdef Buffer native
        cdef uint8_t* points
        cdef Status status = NO_MEMORY
        if not self.swapped and <size_t>data % 4 == 0:
            return put_code_points(out, data, 4, count)
        open_buffer(&native)
        points = extend(&native, 4 * count)
        if points != NULL:
            for i in range(4 * count):
                points[i] = data[i ^ 3 if self.swapped else i]
            status = put_code_points(out, points, 4, count)
        close_buffer(&native)
        return status

    cdef void hash_rows(self, Py_ssize_t start, Py_ssize_t count, const Seeds* seeds,
                        uint64_t* out, uint8_t* status) noexcept nogil:
        cdef Py_ssize_t i
        cdef const uint8_t* data
        cdef size_t j, size
        cdef uint32_t point, seen
        cdef uint8_t narrow[8 + 64]
        cdef Buffer buffer
        open_buffer(&buffer)
        for i in range(count):
            data = self.data + (start + i) * self.stride
            size = (unpadded_size(data, self.width) + 3) // 4
            if size <= 64 and not self.swapped:
                seen = 0
                for j in range(size):
                    memcpy(&point, data + 4 * j, 4)
                    narrow[8 + j] = <uint8_t>point
                    seen |= point
                if seen < 128:
                    out[i] = digest_preceded(seeds, TEXT, narrow + 8, size)
                    continue
            buffer.size = 0
            status[i] = self.encode(start + i, &buffer)
            out[i] = 0
            if status[i] == OK:
                data = read_header(buffer.data, &size)
                out[i] = digest(seeds, TEXT, data, size)
        close_buffer(&buffer)
        scramble_words(seeds, out, count, out)
