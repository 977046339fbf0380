"""Flajolet-Martin bitmaps, kept level by level, after an exact set of the first fingerprints."""

from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy, memset

from .block cimport Block
from .cpu cimport use_avx2
from .kernel cimport Kernel
from .machine cimport inlined, reallocate, release, trailing_zeros, tuned
from .status cimport NO_MEMORY
from .word_set cimport WordSet, close_set, holds, insert, reserve, sorted_words

import numpy as np

from streamsketch._distinct.bitmaps import NO_FINGERPRINTS, Bitmaps, exact_limit

cdef enum:
    # The bits below this one give the level, and the rest the bucket.
    TOP_LEVEL = 40


cdef inline size_t level_of(uint64_t fingerprint) noexcept nogil:
    return trailing_zeros(fingerprint | (<uint64_t>1 << TOP_LEVEL))


cdef inline size_t bit_of(uint64_t fingerprint, int precision) noexcept nogil:
    cdef size_t bucket = (fingerprint >> TOP_LEVEL) & ((<size_t>1 << precision) - 1)
    return level_of(fingerprint) << precision | bucket


cdef inline size_t plane_bytes(const Counter* counter, size_t levels) noexcept nogil:
    """Rounded up to whole words."""
    return ((levels << counter.precision) + 63) // 64 * 8


cdef void close_counter(Counter* counter) noexcept nogil:
    close_set(&counter.exact)
    release(counter.planes)
    counter.planes = NULL
    counter.levels = 0


cdef bint add_planes(Counter* counter, size_t levels) noexcept nogil:
    cdef size_t before = plane_bytes(counter, counter.levels), after = plane_bytes(counter, levels)
    cdef uint8_t* planes = <uint8_t*>reallocate(counter.planes, after)
    if planes == NULL:
        return False
    memset(planes + before, 0, after - before)
    counter.planes = <uint64_t*>planes
    counter.levels = levels
    return True


cdef inline Py_ssize_t mark(Counter* counter, const uint64_t* fingerprints, Py_ssize_t start,
                            Py_ssize_t stop) noexcept nogil:
    """Set the keys' bits, up to the first key whose plane does not exist. Gives its place."""
    cdef uint64_t* planes = counter.planes
    cdef int precision = counter.precision
    cdef size_t bit, bits = counter.levels << precision
    cdef Py_ssize_t i
    for i in range(start, stop):
        bit = bit_of(fingerprints[i], precision)
        if bit >= bits:
            return i
        # Nearly every bit is set already, and a store would make a repeated key wait for it.
        if not (planes[bit >> 6] >> (bit & 63)) & 1:
            planes[bit >> 6] |= <uint64_t>1 << (bit & 63)
    return stop


cdef bint leave_exact(Counter* counter, uint64_t newcomer) noexcept nogil:
    """Turn the set into planes, which have room for `newcomer` too."""
    cdef const uint64_t* slots = counter.exact.slots
    cdef size_t slot, top = TOP_LEVEL if counter.exact.has_zero else level_of(newcomer)
    cdef uint64_t zero = 0
    for slot in range(counter.exact.slot_count):
        if slots[slot] != 0:
            top = max(top, level_of(slots[slot]))
    if not add_planes(counter, top + 1):
        return False
    for slot in range(counter.exact.slot_count):
        if slots[slot] != 0:
            mark(counter, slots, slot, slot + 1)
    mark(counter, &zero, 0, counter.exact.has_zero)
    close_set(&counter.exact)
    return True


cdef inline Py_ssize_t skip_held(WordSet exact, const uint64_t* fingerprints, Py_ssize_t start,
                                 Py_ssize_t stop) noexcept nogil:
    while start < stop and holds(&exact, fingerprints[start]):
        start += 1
    return start


cdef inline inlined count_keys(Counter* counter, const uint64_t* fingerprints, Py_ssize_t size,
                               Py_ssize_t* counted) noexcept nogil:
    """Fewer than `size` are counted only if memory runs out."""
    cdef Py_ssize_t i = 0
    cdef bint has_memory = True
    while i < size and has_memory:
        if counter.levels:
            i = mark(counter, fingerprints, i, size)
            has_memory = i < size and add_planes(counter, level_of(fingerprints[i]) + 1)
            continue
        i = skip_held(counter.exact, fingerprints, i, size)
        if i == size:
            break
        if counter.exact.size < counter.exact_limit:
            has_memory = insert(&counter.exact, fingerprints[i])
            i += has_memory
        else:
            has_memory = leave_exact(counter, fingerprints[i])
    counted[0] = i


cdef tuned count_avx2(Counter* counter, const uint64_t* fingerprints, Py_ssize_t size,
                      Py_ssize_t* counted) noexcept nogil:
    count_keys(counter, fingerprints, size, counted)


cdef Py_ssize_t count(Counter* counter, const uint64_t* fingerprints,
                      Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t counted
    if use_avx2:
        count_avx2(counter, fingerprints, size, &counted)
    else:
        count_keys(counter, fingerprints, size, &counted)
    return counted


cdef int open_counter(Counter* counter, precision) except -1:
    memset(counter, 0, sizeof(Counter))
    counter.precision = precision
    counter.exact_limit = exact_limit(precision)
    return 0


cdef bint fill(Counter* counter, const uint8_t* planes, size_t size,
               const uint64_t[::1] fingerprints) noexcept:
    cdef Py_ssize_t keys = fingerprints.shape[0]
    if size:
        if not add_planes(counter, (8 * size) >> counter.precision):
            return False
        memcpy(counter.planes, planes, size)
    elif not reserve(&counter.exact, min(<size_t>keys // 2, counter.exact_limit)):
        return False
    return keys == 0 or count(counter, &fingerprints[0], keys) == keys


cdef class DistinctCounterKernel(Kernel):
    def __dealloc__(self):
        close_counter(&self.counter)

    def _allocate(self):
        open_counter(&self.counter, self.precision)
        self.prepare(self.seed, 1 if self.counter.precision <= 16 else 5)

    cdef Py_ssize_t absorb(self, Block* block) noexcept nogil:
        block.fault = NO_MEMORY
        return count(&self.counter, block.fingerprints, block.size)

    def _export(self):
        cdef Counter* counter = &self.counter
        if counter.levels == 0:
            return Bitmaps(counter.precision, sorted_words(&counter.exact, np), b"")
        planes = (<char*>counter.planes)[:(counter.levels << counter.precision) // 8]
        return Bitmaps(counter.precision, NO_FINGERPRINTS, planes)

    def _import(self, state):
        cdef Counter counter
        cdef bytes planes = state.planes
        cdef const uint64_t[::1] fingerprints = state.fingerprints
        settings = self._settings_for(state)
        open_counter(&counter, state.precision)
        if not fill(&counter, planes, len(planes), fingerprints):
            close_counter(&counter)
            raise MemoryError("no memory is left for a DistinctCounter")
        close_counter(&self.counter)
        self.counter = counter
        self._settings = settings

    def _held_bytes(self):
        return 8 * self.counter.exact.slot_count + plane_bytes(&self.counter, self.counter.levels)
