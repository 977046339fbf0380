"""The kernels of `streamsketch.hashing`."""

from libc.stdint cimport int64_t, uint64_t

from streamsketch._native.block cimport Weight
from streamsketch._native.cpu cimport tier
from streamsketch._native.families cimport draw_elements, draw_words, multiply_shift, polynomials
from streamsketch._native.machine cimport multiply_wide
from streamsketch._native.mixing cimport start_words

from .lookup cimport Lookup

import numpy as np


cdef class PolynomialKernel(Lookup):
    cdef uint64_t[::1] coefficients
    cdef uint64_t modulus
    cdef bint as_sign

    def _allocate(self):
        cdef Py_ssize_t k = self.k
        cdef uint64_t state = start_words(self.seed, self._PURPOSE)
        self.coefficients = np.empty(k, np.uint64)
        draw_elements(&state, &self.coefficients[0], k)
        self.as_sign = "buckets" not in self._settings
        self.modulus = 2 if self.as_sign else self.buckets
        self.prepare(self.seed, 2 * k + 2)

    cdef void answer(self, const uint64_t* fingerprints, Py_ssize_t count,
                     Weight* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef uint64_t modulus = self.modulus
        cdef uint64_t* values = <uint64_t*>out
        polynomials(
            &self.coefficients[0], self.coefficients.shape[0], fingerprints, count, values, tier
        )
        if self.as_sign:
            for i in range(count):
                out[i].whole = 1 - 2 * <int64_t>(values[i] & 1)
        elif modulus & (modulus - 1):
            for i in range(count):
                values[i] %= modulus
        else:
            for i in range(count):
                values[i] &= modulus - 1


cdef class MultiplyShiftKernel(Lookup):
    cdef uint64_t coefficients[4]
    cdef uint64_t modulus

    def _allocate(self):
        cdef uint64_t state = start_words(self.seed, self._PURPOSE)
        draw_words(&state, self.coefficients, 4)
        self.modulus = self.buckets
        self.prepare(self.seed, 2)

    cdef void answer(self, const uint64_t* fingerprints, Py_ssize_t count,
                     Weight* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef uint64_t word
        for i in range(count):
            word = multiply_shift(self.coefficients, fingerprints[i])
            out[i].whole = multiply_wide(word, self.modulus, &word)
