"""Arrow's text and binary layouts: offsets, views, and a fixed size.

Every row is checked against its buffer's bounds. Text is checked for valid UTF-8 only where a key
is kept, since any bytes can be hashed.
"""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t, uintptr_t
from libc.string cimport memcpy

from streamsketch._native.block cimport BLOCK
from streamsketch._native.cpu cimport tier
from streamsketch._native.machine cimport Tier, inlined, load64
from streamsketch._native.mixing cimport Seeds, digest, digest_words, type_salt
from streamsketch._native.records cimport TEXT, UUID, Buffer, Tag, put_payload
from streamsketch._native.scrambling cimport scramble_words
from streamsketch._native.status cimport KEY_MALFORMED, Status

from .column cimport StridedColumn

import numpy as np


cdef extern from "short_keys.h" nogil:
    ctypedef struct Digester "ss_digester":
        uint64_t first
        uint64_t second
        uint64_t tag_salt
        uint64_t byte_salt

    ptrdiff_t digest_views "ss_digest_views"(
        Digester digester, const uint8_t* views, ptrdiff_t count, uint64_t* out, uint16_t* others,
        ptrdiff_t* listed, Tier tier)
    ptrdiff_t digest_offsets "ss_digest_offsets"(
        Digester digester, const uint8_t* offsets, ptrdiff_t width, const uint8_t* text,
        uint64_t last_start, ptrdiff_t count, uint64_t* out, uint16_t* others, ptrdiff_t* listed,
        Tier tier)


cdef enum:
    # The longest key that is hashed as two words, and the longest that a view holds itself.
    SHORT = 16
    INLINE = 12

# The bits of its first and second word that a short key of each size covers.
cdef uint64_t COVERED[SHORT + 1][2]
cdef int covered
for covered in range(SHORT + 1):
    COVERED[covered][0] = 256 ** <object>min(covered, 8) - 1
    COVERED[covered][1] = 256 ** <object>max(covered - 8, 0) - 1


cdef struct Span:
    const uint8_t* data
    size_t size


cdef inline Digester digester(const Seeds* seeds, uint64_t tag) noexcept nogil:
    return Digester(seeds.first, seeds.second, type_salt(seeds, tag, 0), type_salt(seeds, 0, 1))


cdef inline uint32_t load32(const uint8_t* source) noexcept nogil:
    cdef uint32_t word
    memcpy(&word, source, 4)
    return word


cdef inline uint64_t load_offset(const uint8_t* source, Py_ssize_t width) noexcept nogil:
    """A negative offset comes out too large for any buffer."""
    return load64(source) if width == 8 else <uint64_t><int64_t><int32_t>load32(source)


cdef bint is_text(const uint8_t* data, size_t size) noexcept nogil:
    """Is this UTF-8 in its shortest form? Surrogates pass, as they do in a str."""
    cdef size_t j, extra, i = 0
    cdef uint32_t point
    while i < size:
        if size - i >= 8 and not load64(data + i) & 0x8080808080808080ULL:
            i += 8
            continue
        point = data[i]
        i += 1
        if point < 0x80:
            continue
        extra = 1 + (point >= 0xE0) + (point >= 0xF0)
        if point < 0xC2 or point > 0xF4 or size - i < extra:
            return False
        point &= 0x3F >> extra
        for j in range(i, i + extra):
            if data[j] >> 6 != 2:
                return False
            point = point << 6 | (data[j] & 0x3F)
        if point > 0x10FFFF or (extra > 1 and point >> (5 * extra + 1) == 0):
            return False
        i += extra
    return True


cdef class StringColumn(StridedColumn):
    """Rows of `width` bytes each, which are the payloads of keys of type `tag`."""

    cdef Tag tag

    def __init__(self, owner, address, length, width, Tag tag):
        super().__init__(owner, address, length, width, width)
        self.tag = tag
        self.fallible = tag == TEXT

    cdef bint locate(self, Py_ssize_t row, Span* span) noexcept nogil:
        """Find a row's bytes. False if they are out of bounds."""
        span.data = self.data + row * self.width
        span.size = self.width
        return True

    cdef Py_ssize_t digest_short(self, Py_ssize_t start, Py_ssize_t count, Seeds seeds,
                                 uint64_t* out, uint16_t* others) noexcept nogil:
        """Digest the rows that need no loop. List the others, and give their number.

        Listing them costs no branch, where one on the length would often be mispredicted.
        """
        cdef Py_ssize_t i
        for i in range(count):
            others[i] = <uint16_t>i
        return count

    cdef Status encode(self, Py_ssize_t row, Buffer* out) noexcept nogil:
        cdef Span span
        if not self.locate(row, &span) or (self.tag == TEXT and not is_text(span.data, span.size)):
            return KEY_MALFORMED
        return put_payload(out, self.tag, span.data, span.size)

    cdef void hash_rows(self, Py_ssize_t start, Py_ssize_t count, const Seeds* seeds,
                        uint64_t* out, uint8_t* status) noexcept nogil:
        cdef uint16_t others[BLOCK]
        cdef Py_ssize_t i, j
        cdef Span span
        for j in range(self.digest_short(start, count, seeds[0], out, others)):
            i = others[j]
            if self.locate(start + i, &span):
                out[i] = digest(seeds, self.tag, span.data, span.size)
            else:
                out[i] = 0
                status[i] = KEY_MALFORMED
        scramble_words(seeds, out, count, out)

    cdef object value(self, Py_ssize_t row):
        cdef Span span
        if self.tag != UUID and self.locate(row, &span) and span.size:
            if self.tag != TEXT:
                return (<const char*>span.data)[:span.size]
            if is_text(span.data, span.size):
                return (<const char*>span.data)[:span.size].decode("utf-8", "surrogatepass")
        return StridedColumn.value(self, row)


cdef inline inlined digest_between(
    const uint8_t* offsets, Py_ssize_t width, Span text, Py_ssize_t count, Seeds seeds,
    uint64_t tag, uint64_t* out, uint16_t* others, ptrdiff_t* listed
) noexcept nogil:
    cdef Py_ssize_t i, skipped, done
    cdef uint64_t first, stop, size, keep, last_start = text.size - SHORT
    cdef bint is_short
    done = digest_offsets(digester(&seeds, tag), offsets, width, text.data, last_start, count, out,
                          others, listed, tier)
    skipped = listed[0]
    stop = load_offset(offsets + done * width, width)
    for i in range(done, count):
        first = stop
        stop = load_offset(offsets + (i + 1) * width, width)
        size = stop - first
        # Two whole words are loaded, so the last few rows of a buffer cannot go this way.
        is_short = (size <= SHORT) & (first <= last_start)
        keep = 0 - <uint64_t>is_short
        first &= keep
        size &= keep
        out[i] = digest_words(
            &seeds,
            tag,
            load64(text.data + first) & COVERED[size][0],
            load64(text.data + first + 8) & COVERED[size][1],
            size,
        )
        others[skipped] = <uint16_t>i
        skipped += 1 - is_short
    listed[0] = skipped


cdef class OffsetColumn(StringColumn):
    """Row i lies between offsets i and i + 1 of `text`. An offset has `width` bytes."""

    cdef Span text

    def __init__(self, owner, address, length, width, tag, uintptr_t text):
        super().__init__(owner, address, length, width, tag)
        cdef int64_t end = <int64_t>load_offset(self.data + self.length * self.width, self.width)
        self.fallible = True
        # A buffer of no bytes may have no address.
        self.text.data = <const uint8_t*>text if text else self.data
        self.text.size = max(end, 0) if text else 0

    cdef bint locate(self, Py_ssize_t row, Span* span) noexcept nogil:
        cdef uint64_t first = load_offset(self.data + row * self.width, self.width)
        cdef uint64_t stop = load_offset(self.data + (row + 1) * self.width, self.width)
        if not first <= stop <= self.text.size:
            return False
        span.data = self.text.data + first
        span.size = stop - first
        return True

    cdef Py_ssize_t digest_short(self, Py_ssize_t start, Py_ssize_t count, Seeds seeds,
                                 uint64_t* out, uint16_t* others) noexcept nogil:
        cdef const uint8_t* offsets = self.data + start * self.width
        cdef ptrdiff_t listed = 0
        if self.text.size < SHORT:
            return StringColumn.digest_short(self, start, count, seeds, out, others)
        if self.width == 4:
            digest_between(offsets, 4, self.text, count, seeds, self.tag, out, others, &listed)
        else:
            digest_between(offsets, 8, self.text, count, seeds, self.tag, out, others, &listed)
        return listed


cdef class ViewColumn(StringColumn):
    """A view is a size, then either the bytes or a prefix, a buffer's number and an offset.

    `buffers` are the addresses that those numbers stand for, and `sizes` that of their sizes.
    """

    cdef const uint64_t[::1] buffers
    cdef const uint8_t* sizes

    def __init__(self, owner, address, length, tag, buffers, uintptr_t sizes):
        super().__init__(owner, address, length, 16, tag)
        self.fallible = True
        self.buffers = np.array(buffers if sizes else (), np.uint64)
        self.sizes = <const uint8_t*>sizes

    cdef bint locate(self, Py_ssize_t row, Span* span) noexcept nogil:
        cdef const uint8_t* view = self.data + 16 * row
        cdef int64_t number = load32(view + 8), offset = load32(view + 12)
        span.size = load32(view)
        span.data = view + 4
        if span.size <= INLINE:
            return True
        if number >= self.buffers.shape[0] or self.buffers[number] == 0:
            return False
        if offset + <int64_t>span.size > <int64_t>load64(self.sizes + 8 * number):
            return False
        span.data = <const uint8_t*><uintptr_t>self.buffers[number] + offset
        return True

    cdef Py_ssize_t digest_short(self, Py_ssize_t start, Py_ssize_t count, Seeds seeds,
                                 uint64_t* out, uint16_t* others) noexcept nogil:
        cdef const uint8_t* view = self.data + 16 * start
        cdef ptrdiff_t i, listed, done, found = 0
        cdef uint64_t size, tag = self.tag
        done = digest_views(digester(&seeds, tag), view, count, out, others, &found, tier)
        listed = found
        view += 16 * done
        for i in range(done, count):
            size = load32(view)
            others[listed] = <uint16_t>i
            listed += size > INLINE
            # A longer row is digested again, so any size within the table will do for it.
            size &= 15
            out[i] = digest_words(
                &seeds,
                tag,
                load64(view + 4) & COVERED[size][0],
                load32(view + 12) & COVERED[size][1],
                size,
            )
            view += 16
        return listed
