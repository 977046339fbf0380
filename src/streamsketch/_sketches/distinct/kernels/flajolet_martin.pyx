"""Flajolet-Martin: for each of several pairwise independent hashes, the most trailing zeros."""

from libc.stdint cimport uint8_t, uint64_t

from streamsketch._engine.kernel cimport Kernel
from streamsketch._native.block cimport Block
from streamsketch._native.families cimport draw_words, multiply_shift
from streamsketch._native.machine cimport leading_zeros
from streamsketch._native.mixing cimport start_words

import numpy as np


cdef inline uint8_t highest_rank(const uint64_t* coefficients, const uint64_t* fingerprints,
                                 Py_ssize_t count) noexcept nogil:
    cdef uint64_t value, seen = 0
    cdef Py_ssize_t i
    for i in range(count):
        value = multiply_shift(coefficients, fingerprints[i])
        # Ones up to the lowest set bit, so an OR keeps the longest run with no bit scan per key.
        seen |= value ^ (value - 1)
    return 64 - leading_zeros(seen | 1)


cdef class FlajoletMartinKernel(Kernel):
    cdef uint64_t[::1] coefficients
    # One more than the most trailing zeros, and 0 before the first key.
    cdef uint8_t[::1] ranks

    def _allocate(self):
        cdef uint64_t state = start_words(self.seed, self._FAMILY)
        self.ranks = np.zeros(self.copies, np.uint8)
        self.coefficients = np.empty(4 * self.copies, np.uint64)
        draw_words(&state, &self.coefficients[0], self.coefficients.shape[0])
        self.prepare(self.seed, self.copies)

    cdef Py_ssize_t absorb(self, Block* block) noexcept nogil:
        cdef Py_ssize_t copy
        cdef uint8_t rank
        for copy in range(self.ranks.shape[0]):
            rank = highest_rank(&self.coefficients[4 * copy], block.fingerprints, block.size)
            self.ranks[copy] = max(self.ranks[copy], rank)
        return block.size

    def _export(self):
        return np.array(self.ranks)

    def _import(self, state):
        self.ranks = np.require(state, np.uint8, "CW").reshape(self.copies)

    def _held_bytes(self):
        return self.ranks.shape[0] + 8 * self.coefficients.shape[0]
