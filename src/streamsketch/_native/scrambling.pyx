"""The last step of every fingerprint, for many words at once."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uint8_t, uint64_t, uintptr_t

from .cpu cimport use_avx2, use_avx512
from .machine cimport load64, prefetch, tuned
from .mixing cimport Seeds, scramble


cdef extern from "scrambling.h" nogil:
    const size_t AHEAD "SS_SCRAMBLE_AHEAD"
    ptrdiff_t scramble_avx512 "ss_scramble_avx512"(
        uint64_t offset,
        uint64_t key,
        const uint8_t* words,
        ptrdiff_t count,
        uint64_t* out,
        bint wide,
    )


cdef inline void scramble_loop(Seeds seeds, const uint8_t* words, Py_ssize_t count,
                               uint64_t* out) noexcept nogil:
    cdef Py_ssize_t i, line
    cdef uint64_t loaded[8]
    # Spelling out the in-place case lets the compiler vectorise it too.
    if words == <const uint8_t*>out:
        for i in range(count):
            out[i] = scramble(&seeds, out[i])
        return
    for line in range(0, count - 7, 8):
        # A prefetch cannot fault.
        prefetch(<void*>(<uintptr_t>words + 8 * line + AHEAD))
        for i in range(8):
            loaded[i] = load64(words + 8 * (line + i))
        for i in range(8):
            out[line + i] = scramble(&seeds, loaded[i])
    for i in range(count // 8 * 8, count):
        out[i] = scramble(&seeds, load64(words + 8 * i))


cdef tuned scramble_avx2(const Seeds* seeds, const uint8_t* words, Py_ssize_t count,
                         uint64_t* out) noexcept nogil:
    scramble_loop(seeds[0], words, count, out)


cdef void scramble_words(const Seeds* seeds, const void* words, Py_ssize_t count,
                         uint64_t* out) noexcept nogil:
    cdef Py_ssize_t i, done
    if use_avx512:
        done = scramble_avx512(
            seeds.offset, seeds.inner, <const uint8_t*>words, count, out, seeds.wide_vectors
        )
        for i in range(done, count):
            out[i] = scramble(seeds, load64(<const uint8_t*>words + 8 * i))
    elif use_avx2:
        scramble_avx2(seeds, <const uint8_t*>words, count, out)
    else:
        scramble_loop(seeds[0], <const uint8_t*>words, count, out)
