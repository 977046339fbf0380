"""Random signs, a Walsh-Hadamard transform, and a sample of its outputs.

The transform is a butterfly for each bit of the index, in any order. Those of the lowest three
bits would pair the lanes of one vector, so they come last, and only for the sampled outputs.
All the others add and subtract whole vectors, which compilers do well on every processor.
"""

from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from streamsketch._native.cpu cimport use_avx2
from streamsketch._native.machine cimport inlined, prefetch, trailing_zeros, tuned
from streamsketch._native.mixing cimport next_below, next_word, start_words

from .projection cimport real

import numpy as np

cdef enum:
    LANES = 8
    # The values that the first pass takes at a time: eight vectors.
    GROUP = 64
    CACHE_LINE = 64
    # In bytes. The processor's own prefetcher loses the row at each pause for a join.
    AHEAD = 4096

cdef struct Plan:
    const float* signs
    const uint32_t* picks
    Py_ssize_t features
    Py_ssize_t components
    # A power of two. Padding past the order of the matrix changes none of the sampled outputs.
    Py_ssize_t size
    double scale


def draw(uint64_t seed, uint64_t purpose, Py_ssize_t features, Py_ssize_t components,
         Py_ssize_t order):
    """The sign of each feature, and the sampled outputs in increasing order."""
    signs, taken = np.empty(features, np.float32), np.zeros(order, np.uint8)
    cdef float[::1] sign = signs
    cdef uint8_t[::1] is_taken = taken
    cdef uint64_t pick, word = 0, state = start_words(seed, purpose)
    cdef Py_ssize_t i
    with nogil:
        # Floyd's algorithm for a uniform subset.
        for i in range(order - components, order):
            pick = next_below(&state, i + 1)
            is_taken[<uint64_t>i if is_taken[pick] else pick] = 1
        for i in range(features):
            word = word >> 1 if i & 63 else next_word(&state)
            sign[i] = 1 - 2 * <int>(word & 1)
    return signs, np.flatnonzero(taken).astype(np.uint32)


cdef inline inlined butterfly(real* low, real* high) noexcept nogil:
    cdef real difference = low[0] - high[0]
    low[0] += high[0]
    high[0] = difference


cdef inline inlined butterflies(real* v, int radix) noexcept nogil:
    """The transform of 2, 4 or 8 values."""
    butterfly(v, v + 1)
    if radix >= 4:
        butterfly(v + 2, v + 3)
        butterfly(v, v + 2)
        butterfly(v + 1, v + 3)
    if radix == 8:
        butterfly(v + 4, v + 5)
        butterfly(v + 6, v + 7)
        butterfly(v + 4, v + 6)
        butterfly(v + 5, v + 7)
        butterfly(v, v + 4)
        butterfly(v + 1, v + 5)
        butterfly(v + 2, v + 6)
        butterfly(v + 3, v + 7)


cdef inline inlined start_group(real* work, const real* values, const float* signs) noexcept nogil:
    cdef real result[8][LANES]
    cdef real v[8]
    cdef Py_ssize_t part, lane
    for part in range(GROUP * <Py_ssize_t>sizeof(real) // CACHE_LINE):
        prefetch(<const void*>(<size_t>values + AHEAD + part * CACHE_LINE))
    for lane in range(LANES):
        for part in range(8):
            v[part] = values[part * LANES + lane] * signs[part * LANES + lane]
        butterflies(&v[0], 8)
        for part in range(8):
            result[part][lane] = v[part]
    for part in range(8):
        for lane in range(LANES):
            work[part * LANES + lane] = result[part][lane]


cdef inline inlined join(real* work, Py_ssize_t stride, int radix) noexcept nogil:
    """Make one transform of `radix` neighbouring ones, each `stride` long."""
    cdef real result[8][LANES]
    cdef real v[8]
    cdef Py_ssize_t _vector, part, lane
    for _vector in range(stride // LANES):
        # All loads come before any store, so the compiler need not prove the parts apart.
        for lane in range(LANES):
            for part in range(radix):
                v[part] = work[part * stride + lane]
            butterflies(&v[0], radix)
            for part in range(radix):
                result[part][lane] = v[part]
        for part in range(radix):
            for lane in range(LANES):
                work[part * stride + lane] = result[part][lane]
        work += LANES


cdef inline inlined sample(Plan plan, const real* work, real* out) noexcept nogil:
    cdef real flips[2]
    cdef real v[4]
    cdef const real* vector
    cdef Py_ssize_t i, lane
    cdef uint32_t pick
    flips[0], flips[1] = 1, -1
    for i in range(plan.components):
        pick = plan.picks[i]
        vector = work + (pick >> 3 << 3)
        for lane in range(4):
            v[lane] = vector[lane] + flips[(pick >> 2) & 1] * vector[4 + lane]
        for lane in range(2):
            v[lane] += flips[(pick >> 1) & 1] * v[2 + lane]
        out[i] = (v[0] + flips[pick & 1] * v[1]) * <real>plan.scale


cdef inline inlined transform(Plan plan, const real* row, real* work,
                              real* out) noexcept nogil:
    """Project one row, which may be `work` itself."""
    cdef float last_signs[GROUP]
    cdef real last[GROUP]
    cdef Py_ssize_t done = 0, left, stride = GROUP
    while done < plan.size:
        left = plan.features - done
        if left >= GROUP:
            start_group(work + done, row + done, plan.signs + done)
        elif left > 0:
            memset(last, 0, sizeof(last))
            memset(last_signs, 0, sizeof(last_signs))
            memcpy(last, row + done, left * sizeof(real))
            memcpy(last_signs, plan.signs + done, left * sizeof(float))
            start_group(work + done, &last[0], &last_signs[0])
        else:
            memset(work + done, 0, GROUP * sizeof(real))
        done += GROUP
        # Eight parts are joined as soon as the last is done, while they are still in the cache.
        stride = GROUP
        while done & (8 * stride - 1) == 0:
            if done - 8 * stride < plan.features:
                join(work + done - 8 * stride, stride, 8)
            stride *= 8
    if plan.size == 4 * stride:
        join(work, stride, 4)
    elif plan.size == 2 * stride:
        join(work, stride, 2)
    sample(plan, work, out)


cdef inline inlined add_column(Plan plan, uint32_t feature, real value,
                               real* out) noexcept nogil:
    """Add a feature's column of the matrix, whose signs are parities of ``pick & feature``."""
    cdef Py_ssize_t i
    cdef uint32_t bits
    value *= plan.signs[feature] * <real>plan.scale
    for i in range(plan.components):
        bits = plan.picks[i] & feature
        bits ^= bits >> 16
        bits ^= bits >> 8
        bits ^= bits >> 4
        bits ^= bits >> 2
        bits ^= bits >> 1
        out[i] += value * <real>(1 - 2 * <int>(bits & 1))


cdef tuned transform_avx2(Plan plan, const real* row, real* work, real* out) noexcept nogil:
    transform(plan, row, work, out)


cdef tuned add_column_avx2(Plan plan, uint32_t feature, real value,
                           real* out) noexcept nogil:
    add_column(plan, feature, value, out)


cdef void project_row(Plan plan, const real* row, real* work, real* out) noexcept nogil:
    if use_avx2:
        transform_avx2(plan, row, work, out)
    else:
        transform(plan, row, work, out)


cdef inline void* aligned(uint8_t[::1] space) noexcept:
    # A vector that straddles two cache lines costs two accesses.
    return &space[(0 - <size_t>&space[0]) % CACHE_LINE]


cdef int multiply_dense(Plan plan, const real[:, ::1] rows, real[:, ::1] out) except -1:
    space = np.empty(plan.size * sizeof(real) + CACHE_LINE, np.uint8)
    cdef real* work = <real*>aligned(space)
    cdef Py_ssize_t row
    with nogil:
        for row in range(out.shape[0]):
            project_row(plan, &rows[row, 0], work, &out[row, 0])
    return 0


cdef int multiply_sparse(Plan plan, const int64_t[::1] starts, const int64_t[::1] features,
                         const real[::1] values, real[:, ::1] out) except -1:
    space = np.empty(plan.size * sizeof(real) + CACHE_LINE, np.uint8)
    cdef real* work = <real*>aligned(space)
    # Up to this many values, adding their columns is quicker than a transform.
    cdef Py_ssize_t row, i, few = plan.size * trailing_zeros(plan.size) // (8 * plan.components)
    with nogil:
        for row in range(out.shape[0]):
            if starts[row + 1] - starts[row] > few:
                memset(work, 0, plan.features * sizeof(real))
                for i in range(starts[row], starts[row + 1]):
                    work[features[i]] += values[i]
                project_row(plan, work, work, &out[row, 0])
                continue
            memset(&out[row, 0], 0, out.shape[1] * sizeof(real))
            for i in range(starts[row], starts[row + 1]):
                if use_avx2:
                    add_column_avx2(plan, <uint32_t>features[i], values[i], &out[row, 0])
                else:
                    add_column(plan, <uint32_t>features[i], values[i], &out[row, 0])
    return 0


cdef Plan plan_of(const float[::1] signs, const uint32_t[::1] picks, Py_ssize_t order):
    cdef Py_ssize_t size = max(order, <Py_ssize_t>GROUP), components = picks.shape[0]
    return Plan(
        &signs[0], &picks[0], signs.shape[0], components, size, 1 / sqrt(<double>components)
    )


def project_dense(signs, picks, order, rows, out):
    if out.itemsize == 4:
        multiply_dense[float](plan_of(signs, picks, order), rows, out)
    else:
        multiply_dense[double](plan_of(signs, picks, order), rows, out)


def project_sparse(signs, picks, order, starts, features, values, out):
    if out.itemsize == 4:
        multiply_sparse[float](plan_of(signs, picks, order), starts, features, values, out)
    else:
        multiply_sparse[double](plan_of(signs, picks, order), starts, features, values, out)
