from libc.stdint cimport uint64_t


cdef extern from "sieves.h" nogil:
    size_t sift "ss_sift"(const uint64_t* words, size_t n, uint64_t mask, uint64_t* out, bint avx2)
    # Call these two only when `cpu.use_avx2` is set.
    size_t skip_held_avx2 "ss_skip_held_avx2"(
        const uint64_t* slots,
        size_t slot_count,
        uint64_t multiplier,
        int shift,
        const uint64_t* words,
        size_t n,
    )
    size_t skip_marked_avx2 "ss_skip_marked_avx2"(
        const uint64_t* planes, size_t bits, int precision, const uint64_t* fingerprints, size_t n
    )


cdef inline size_t place_before_sifting(const uint64_t* words, uint64_t word) noexcept nogil:
    """Where a word that `sift` kept first stood."""
    cdef size_t place = 0
    while words[place] != word:
        place += 1
    return place
