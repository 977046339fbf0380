"""The storage that Count-Min, Count-Sketch and tug-of-war share: one table of counters."""

from libc.math cimport fabs
from libc.stdint cimport int64_t, uint64_t

from streamsketch._engine.kernel cimport Kernel
from streamsketch._native.mixing cimport start_words

import numpy as np


cdef class TableKernel(Kernel):
    cdef uint64_t open_table(self, Py_ssize_t words, Py_ssize_t scratch) except? 0:
        """Allocate, with room for `words` coefficients. Gives the generator to draw them from."""
        self.array = np.zeros((self.depth, self.width), self.dtype)
        self.cells = self.array.reshape(-1).view(np.int64)
        self.coefficients = np.empty(words, np.uint64)
        self.scratch = np.zeros(scratch, np.int64)
        return start_words(self.seed, self._FAMILY)

    cdef double largest(self) noexcept nogil:
        cdef Py_ssize_t i
        cdef const int64_t* cells = &self.cells[0]
        cdef uint64_t bits = 0
        cdef double most = 0
        if self.real:
            for i in range(self.cells.shape[0]):
                most = max(most, fabs((<const double*>cells)[i]))
            return most
        for i in range(self.cells.shape[0]):
            bits |= <uint64_t>(-cells[i] if cells[i] < 0 else cells[i])
        return <double>bits

    @property
    def _table(self):
        return self.array

    def _export(self):
        return self.array.copy()

    def _import(self, state):
        array = np.require(state, self.dtype, "CAW").reshape(self.depth, self.width)
        self.cells = array.reshape(-1).view(np.int64)
        self.array = array

    def _held_bytes(self):
        return 8 * (self.cells.shape[0] + self.coefficients.shape[0] + self.scratch.shape[0])
