"""BJKST: the set of hash values that end in at least `level` zeros."""

from libc.stdint cimport uint64_t
from libc.string cimport memset

from .block cimport BLOCK, Block
from .cpu cimport use_avx2
from .families cimport draw_elements, polynomials
from .kernel cimport Kernel
from .mixing cimport start_words
from .status cimport NO_MEMORY
from .word_set cimport WordSet, close_set, drop_masked, holds, insert, reserve, sorted_words

import numpy as np

from streamsketch._distinct.level_sample import LevelSample

cdef enum:
    INDEPENDENCE = 4


cdef struct Sampler:
    WordSet hashes
    size_t capacity
    int level


cdef inline uint64_t mask_of(const Sampler* sampler) noexcept nogil:
    return (<uint64_t>1 << sampler.level) - 1


cdef bint admit(Sampler* sampler, uint64_t value) noexcept nogil:
    """Take a value that passes the level. False means no memory, and no change."""
    if holds(&sampler.hashes, value):
        return True
    # Thinning first keeps the table at `capacity` values, and so leaves nothing to allocate.
    while sampler.hashes.size == sampler.capacity:
        sampler.level += 1
        drop_masked(&sampler.hashes, mask_of(sampler))
        if value & mask_of(sampler):
            return True
    return insert(&sampler.hashes, value)


cdef Py_ssize_t offer(Sampler* sampler, const uint64_t* values, Py_ssize_t count) noexcept nogil:
    """Gives how many values were dealt with: all, unless memory runs out."""
    cdef uint64_t mask = mask_of(sampler)
    cdef Py_ssize_t i
    for i in range(count):
        if not values[i] & mask:
            if not admit(sampler, values[i]):
                return i
            mask = mask_of(sampler)
    return count


cdef class BJKSTKernel(Kernel):
    cdef Sampler sampler
    cdef uint64_t coefficients[INDEPENDENCE]

    def __dealloc__(self):
        close_set(&self.sampler.hashes)

    def _allocate(self):
        cdef uint64_t state = start_words(self.seed, self._FAMILY)
        draw_elements(&state, self.coefficients, INDEPENDENCE)
        self.sampler.capacity = self.capacity
        self.prepare(self.seed, 2 if self.sampler.capacity <= 1 << 16 else 20)

    cdef Py_ssize_t absorb(self, Block* block) noexcept nogil:
        cdef uint64_t values[BLOCK]
        polynomials(self.coefficients, INDEPENDENCE, block.fingerprints, block.size, values,
                    use_avx2)
        block.fault = NO_MEMORY
        return offer(&self.sampler, values, block.size)

    @property
    def _level_and_size(self):
        return self.sampler.level, self.sampler.hashes.size

    def _export(self):
        return LevelSample(self.sampler.level, sorted_words(&self.sampler.hashes, np))

    def _import(self, state):
        cdef const uint64_t[::1] values = state.hashes
        cdef Py_ssize_t count = values.shape[0]
        cdef Sampler sampler
        memset(&sampler, 0, sizeof(Sampler))
        sampler.capacity = self.sampler.capacity
        sampler.level = state.level
        # With the room set aside, no value can fail.
        if not reserve(&sampler.hashes, min(<size_t>count, sampler.capacity)):
            raise MemoryError("no memory is left for a BJKST")
        if count:
            offer(&sampler, &values[0], count)
        close_set(&self.sampler.hashes)
        self.sampler = sampler

    def _held_bytes(self):
        return 8 * self.sampler.hashes.slot_count
