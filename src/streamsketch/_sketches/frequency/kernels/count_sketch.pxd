from libc.stdint cimport int64_t

from streamsketch._native.block cimport Block

from .rows cimport Shape
from .table cimport TableKernel


cdef class CountSketchKernel(TableKernel):
    cdef Shape shape

    # Count a block that cannot overflow, in any table of this sketch's shape and type.
    cdef void count_into(self, int64_t* table, const Block* block) noexcept nogil
