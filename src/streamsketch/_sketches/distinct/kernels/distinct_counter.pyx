"""Flajolet-Martin bitmaps, kept level by level, after an exact set of the first fingerprints."""

from libc.stdint cimport UINT64_MAX, uint8_t, uint64_t
from libc.string cimport memcpy, memset

from streamsketch._engine.kernel cimport Kernel
from streamsketch._native.block cimport BLOCK, Block
from streamsketch._native.cpu cimport use_avx2
from streamsketch._native.machine cimport reallocate, release, trailing_zeros
from streamsketch._native.status cimport NO_MEMORY

from .sieves cimport place_before_sifting, sift, skip_marked_avx2
from .word_set cimport close_set, insert, reserve, skip_held, sorted_words

import numpy as np

from streamsketch._sketches.distinct.bitmaps import NO_FINGERPRINTS, Bitmaps, exact_limit

cdef enum:
    # The bits below this one give the level, and the rest the bucket.
    TOP_LEVEL = 40
    # With this many planes full, it pays to drop their keys before looking up any bit.
    WORTH_SIFTING = 2


cdef inline size_t level_of(uint64_t fingerprint) noexcept nogil:
    return trailing_zeros(fingerprint | (<uint64_t>1 << TOP_LEVEL))


cdef inline size_t bit_of(uint64_t fingerprint, int precision) noexcept nogil:
    cdef size_t bucket = (fingerprint >> TOP_LEVEL) & ((<size_t>1 << precision) - 1)
    return level_of(fingerprint) << precision | bucket


cdef inline size_t plane_bytes(const Counter* counter, size_t levels) noexcept nogil:
    """Whole words, with at least one clear bit after the last plane for searches to stop at."""
    return ((levels << counter.precision) // 64 + 1) * 8 if levels else 0


cdef void close_counter(Counter* counter) noexcept nogil:
    close_set(&counter.exact)
    release(counter.planes)
    counter.planes = NULL
    counter.levels = counter.full_words = 0


cdef bint add_planes(Counter* counter, size_t levels) noexcept nogil:
    cdef size_t before = plane_bytes(counter, counter.levels), after = plane_bytes(counter, levels)
    cdef uint8_t* planes = <uint8_t*>reallocate(counter.planes, after)
    if planes == NULL:
        return False
    memset(planes + before, 0, after - before)
    counter.planes = <uint64_t*>planes
    counter.levels = levels
    return True


cdef inline size_t mark(Counter* counter, const uint64_t* fingerprints, size_t start,
                        size_t stop) noexcept nogil:
    """Set the keys' bits, up to the first key whose plane does not exist. Gives its place."""
    cdef uint8_t* planes = <uint8_t*>counter.planes
    cdef int precision = counter.precision
    cdef size_t i, bit, bits = counter.levels << precision
    for i in range(start, stop):
        bit = bit_of(fingerprints[i], precision)
        if bit >= bits:
            return i
        planes[bit >> 3] |= 1 << (bit & 7)
    return stop


cdef size_t mark_all(Counter* counter, const uint64_t* fingerprints, size_t size) noexcept nogil:
    """Fewer than `size` are marked only if memory runs out."""
    cdef size_t skipped, stop, run = 8, i = 0
    while i < size:
        stop = size
        if use_avx2 and size - i >= 8:
            skipped = skip_marked_avx2(counter.planes, counter.levels << counter.precision,
                                       counter.precision, fingerprints + i, size - i)
            # While new bits come thick and fast, looking before setting only costs time.
            run = 4 * run if skipped < 16 and run < BLOCK else 8
            i += skipped
            stop = min(i + run, size)
        i = mark(counter, fingerprints, i, stop)
        if i < stop and not add_planes(counter, level_of(fingerprints[i]) + 1):
            break
    return i


cdef size_t mark_block(Counter* counter, const uint64_t* fingerprints, size_t size) noexcept nogil:
    """`mark_all` for at most BLOCK keys, most of which fall in full planes once there are many."""
    cdef uint64_t rare[BLOCK]
    cdef size_t full, kept, marked
    while counter.planes[counter.full_words] == UINT64_MAX:
        counter.full_words += 1
    full = 64 * counter.full_words >> counter.precision
    if full < WORTH_SIFTING:
        return mark_all(counter, fingerprints, size)
    kept = sift(fingerprints, size, (<uint64_t>1 << full) - 1, rare, use_avx2)
    marked = mark_all(counter, rare, kept)
    return size if marked == kept else place_before_sifting(fingerprints, rare[marked])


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


cdef size_t count(Counter* counter, const uint64_t* fingerprints, size_t size) noexcept nogil:
    """Count at most BLOCK keys. Gives how many: all, unless memory runs out."""
    cdef size_t i = 0
    while counter.levels == 0:
        i = skip_held(&counter.exact, fingerprints, i, size, use_avx2)
        if i == size:
            return size
        if counter.exact.size < counter.exact_limit:
            if not insert(&counter.exact, fingerprints[i]):
                return i
            i += 1
        elif not leave_exact(counter, fingerprints[i]):
            return i
    return i + mark_block(counter, fingerprints + i, size - i)


cdef int open_counter(Counter* counter, precision) except -1:
    memset(counter, 0, sizeof(Counter))
    counter.precision = precision
    counter.exact_limit = exact_limit(precision)
    return 0


cdef bint fill(Counter* counter, const uint8_t* planes, size_t size,
               const uint64_t[::1] fingerprints) noexcept:
    cdef Py_ssize_t start, keys = fingerprints.shape[0]
    cdef size_t piece
    if size:
        if not add_planes(counter, (8 * size) >> counter.precision):
            return False
        memcpy(counter.planes, planes, size)
    elif not reserve(&counter.exact, min(<size_t>keys // 2, counter.exact_limit)):
        return False
    for start in range(0, keys, BLOCK):
        piece = min(keys - start, BLOCK)
        if count(counter, &fingerprints[start], piece) < piece:
            return False
    return True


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
