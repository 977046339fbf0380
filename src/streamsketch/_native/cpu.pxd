cdef bint use_avx2
