# Rows of a table from hash words. Read as a fraction, a word has independent digits in base
# `width`, and each digit picks one row's bucket; a signed row takes one more bit for its sign.

from libc.math cimport isinf
from libc.stdint cimport int64_t, uint64_t

from .block cimport BLOCK
from .machine cimport inlined, multiply_wide, prefetch
from .table cimport counter
from .weights cimport sum_fits

cdef enum:
    # Above this many counters a table leaves the caches, and its cells are worth prefetching.
    CACHED_CELLS = 1 << 18
    PREFETCH_DISTANCE = 24


cdef struct Shape:
    uint64_t width
    # log2(width), or 0 if `width` is 1 or not a power of two.
    int bits
    int rows_per_word
    bint large


cdef inline Shape shape_of(uint64_t width, Py_ssize_t depth, int rows_per_word) noexcept nogil:
    cdef Shape shape
    shape.width = width
    shape.bits = 0
    if width & (width - 1) == 0:
        while width >> shape.bits > 1:
            shape.bits += 1
    shape.rows_per_word = rows_per_word
    shape.large = width * depth > CACHED_CELLS
    return shape


cdef inline int64_t take_sign(uint64_t* word) noexcept nogil:
    """+1 or -1 from the top bit, which is used up."""
    cdef int64_t sign = (<int64_t>word[0] >> 63) | 1
    word[0] <<= 1
    return sign


cdef inline bint counter_fits(counter cell, counter weight) noexcept nogil:
    if counter is double:
        return not isinf(cell + weight)
    else:
        return sum_fits(cell, weight)


cdef inline inlined scatter_fixed(
    counter* table, Shape shape, const uint64_t* words, const counter* weights, Py_ssize_t count,
    int rows, bint sliced, bint unit, bint has_signs
) noexcept nogil:
    cdef Py_ssize_t i
    cdef int row, bits = shape.bits
    cdef uint64_t word, bucket, width = shape.width
    cdef counter weight
    for i in range(count):
        word = words[i]
        weight = 1 if unit else weights[i]
        for row in range(rows):
            if sliced:
                bucket = word >> (64 - bits)
                word <<= bits
            else:
                bucket = multiply_wide(word, width, &word)
            (table + row * width)[bucket] += weight * take_sign(&word) if has_signs else weight


cdef inline inlined scatter_unrolled(
    counter* table, Shape shape, const uint64_t* words, const counter* weights, Py_ssize_t count,
    int rows, bint sliced, bint unit, bint has_signs
) noexcept nogil:
    if rows == 5:
        scatter_fixed(table, shape, words, weights, count, 5, sliced, unit, has_signs)
    elif rows == 4:
        scatter_fixed(table, shape, words, weights, count, 4, sliced, unit, has_signs)
    elif rows == 3:
        scatter_fixed(table, shape, words, weights, count, 3, sliced, unit, has_signs)
    elif rows == 2:
        scatter_fixed(table, shape, words, weights, count, 2, sliced, unit, has_signs)
    else:
        scatter_fixed(table, shape, words, weights, count, 1, sliced, unit, has_signs)


cdef inline inlined scatter_prefetched(
    counter* table, Shape shape, uint64_t* words, const counter* weights, Py_ssize_t count,
    int rows, bint has_signs
) noexcept nogil:
    cdef Py_ssize_t i
    cdef int _
    cdef uint64_t buckets[BLOCK + PREFETCH_DISTANCE]
    for _ in range(rows):
        for i in range(count):
            buckets[i] = multiply_wide(words[i], shape.width, &words[i])
        for i in range(PREFETCH_DISTANCE):
            buckets[count + i] = 0
            prefetch(table + buckets[i])
        for i in range(count):
            prefetch(table + buckets[i + PREFETCH_DISTANCE])
            table[buckets[i]] += weights[i] * take_sign(&words[i]) if has_signs else weights[i]
        table += shape.width


cdef inline inlined scatter(
    counter* table, Shape shape, uint64_t* words, const counter* weights, Py_ssize_t count,
    int rows, bint unit, bint has_signs
) noexcept nogil:
    """Add each weight to the `rows` rows that its word serves, at most 5. Uses up `words`."""
    if shape.large and count > 1:
        scatter_prefetched(table, shape, words, weights, count, rows, has_signs)
    elif shape.bits and unit:
        scatter_unrolled(table, shape, words, weights, count, rows, True, True, has_signs)
    elif shape.bits:
        scatter_unrolled(table, shape, words, weights, count, rows, True, False, has_signs)
    elif unit:
        scatter_unrolled(table, shape, words, weights, count, rows, False, True, has_signs)
    else:
        scatter_unrolled(table, shape, words, weights, count, rows, False, False, has_signs)
