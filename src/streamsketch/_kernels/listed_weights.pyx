"""A list of Python numbers, parsed into a column of weights."""

from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy

from .block cimport Weight
from .column cimport Column
from .objects cimport weigh_object

import numpy as np


cdef class ListedWeights(Column):
    """Serves only sketches whose choice of `real` weights is the one given here."""

    cdef tuple listed
    cdef int64_t[::1] parsed
    cdef uint8_t[::1] faults

    def __init__(self, weights, bint real):
        cdef Py_ssize_t i
        self.listed = tuple(weights)
        self.length = len(self.listed)
        self.parsed = np.zeros(self.length, np.int64)
        self.faults = np.zeros(self.length, np.uint8)
        for i in range(self.length):
            self.faults[i] = weigh_object(self.listed[i], real, <Weight*>&self.parsed[i])

    cdef void weigh_rows(self, Py_ssize_t start, Py_ssize_t count, bint real, Weight* out,
                         uint8_t* status) noexcept nogil:
        if count:
            memcpy(out, &self.parsed[start], count * sizeof(Weight))
            memcpy(status, &self.faults[start], count)

    cdef object value(self, Py_ssize_t row):
        return self.listed[row]
