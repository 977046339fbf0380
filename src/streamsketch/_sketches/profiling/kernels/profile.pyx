"""A profile hands each block to its parts, so that a key is hashed once."""

from libc.stdint cimport int64_t, uint64_t

from streamsketch._engine.kernel cimport Kernel
from streamsketch._native.block cimport BLOCK, Block
from streamsketch._readers.columns.column cimport Column
from streamsketch._sketches.heavy_hitters.kernels.frequent cimport FrequentKernel, feed_deferring

from .tally cimport Slot, Tally, count_exactly

import os

import numpy as np

from streamsketch._sketches.profiling.state import LEVEL_LIMITS, ProfileState, Sample

cdef enum:
    # Besides level 0, which sees every key.
    LEVELS = 4
    # What the Python objects around a part's state take.
    PART_BYTES = 1000

cdef uint64_t SALT = int.from_bytes(os.urandom(8), "little")
cdef uint64_t LIMITS[LEVELS]
LIMITS[:] = LEVEL_LIMITS[1:]


# Room for the part of a block that is sampled.
cdef struct Sieve:
    uint64_t fingerprints[BLOCK]
    int64_t weights[BLOCK]


cdef inline void narrow(Block* block, uint64_t limit, Sieve* sieve) noexcept nogil:
    """Leave in the block only the keys up to `limit`. It may be in `sieve` already."""
    cdef Py_ssize_t i, size = 0
    cdef uint64_t fingerprint
    cdef const uint64_t* fingerprints = block.fingerprints
    cdef const int64_t* weights = block.weights
    cdef bint weighted = not block.unit
    for i in range(block.size):
        fingerprint = fingerprints[i]
        sieve.fingerprints[size] = fingerprint
        if weighted:
            sieve.weights[size] = weights[i]
        size += fingerprint <= limit
    block.size = size
    block.fingerprints = sieve.fingerprints
    if weighted:
        block.weights = sieve.weights


cdef void count_sample(Tally* tally, Block block) noexcept nogil:
    cdef Py_ssize_t i
    cdef Sieve sieve
    narrow(&block, tally.limit, &sieve)
    for i in range(block.size):
        count_exactly(tally, block.fingerprints[i], block.weights[i])


cdef class ProfileKernel(Kernel):
    # It keeps alive what the next four point to.
    cdef readonly object _parts
    cdef Kernel distinct_counter
    cdef Kernel signs
    cdef FrequentKernel top
    cdef void* levels[LEVELS]
    cdef Tally tally
    cdef int64_t[:, ::1] slots

    def _allocate(self):
        self.keeps_keys = True
        self.tally.capacity = self._sample_size
        self.tally.mask = self._sample_slots - 1
        self.tally.salt = SALT
        self.install([plan._blank() for plan in self._plans()], LEVEL_LIMITS[0])
        self.prepare(self.seed, 25 if self.top.rules.capacity < 1 << 14 else 100)

    cdef int install(self, parts, uint64_t limit) except -1:
        """Take these parts and an empty sample."""
        cdef Py_ssize_t level
        self.slots = np.zeros((self.tally.mask + 1, 2), np.int64)
        self.tally.slots = <Slot*>&self.slots[0, 0]
        self.tally.size = 0
        self.tally.limit = limit
        self.distinct_counter, self.signs, self.top = parts[:3]
        for level in range(LEVELS):
            self.levels[level] = <void*>parts[3 + level]
        self._parts = parts
        return 0

    cdef Py_ssize_t absorb(self, Block* block) noexcept nogil:
        cdef Block part = block[0]
        cdef Py_ssize_t level, counted
        cdef bint sampled = False
        cdef Sieve sieve
        # Only these two allocate, and no part can overflow before the total does. The distinct
        # counter is first because it has no total that the others would then disagree with.
        counted = self.distinct_counter.commit(&part, NULL)
        if counted < part.size:
            block.fault, part.size = part.fault, counted
        counted = self.top.commit(&part, NULL)
        if counted < part.size:
            block.fault, part.size = part.fault, counted
        self.signs.commit(&part, NULL)
        for level in range(LEVELS):
            if not sampled and self.tally.limit > LIMITS[level]:
                count_sample(&self.tally, part)
                sampled = True
            narrow(&part, LIMITS[level], &sieve)
            if part.size == 0:
                return counted
            (<Kernel>self.levels[level]).commit(&part, NULL)
        if not sampled:
            count_sample(&self.tally, part)
        return counted

    def _feed(self, Column keys not None, Py_ssize_t start, Py_ssize_t stop, *rest):
        return feed_deferring(self, self.top, keys, start, stop, rest)

    def _export(self):
        slots = np.asarray(self.slots)
        held = np.flatnonzero(slots[:, 1])
        fingerprints = slots[:, 0][held].view(np.uint64)
        order = np.argsort(fingerprints)
        sample = Sample(self.tally.limit, fingerprints[order], slots[:, 1][held[order]])
        return ProfileState([part.copy() for part in self._parts], sample)

    def _import(self, state):
        cdef const uint64_t[:] fingerprints = state.sample.fingerprints
        cdef const int64_t[:] counts = state.sample.counts
        cdef Py_ssize_t i
        self.install(state.sketches, state.sample.limit)
        for i in range(counts.shape[0]):
            count_exactly(&self.tally, fingerprints[i], counts[i])

    def _held_bytes(self):
        return sum([part._held_bytes() + PART_BYTES for part in self._parts]) + self.slots.nbytes
