# The keys of a block that a profile samples: those whose fingerprint is at most a limit.

from libc.stdint cimport int64_t, uint64_t

from streamsketch._native.block cimport BLOCK, Block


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


cdef inline size_t count_up_to(const Block* block, uint64_t limit) noexcept nogil:
    cdef Py_ssize_t i
    cdef size_t count = 0
    for i in range(block.size):
        count += block.fingerprints[i] <= limit
    return count
