from libc.stdint cimport uint64_t

from .mixing cimport Seeds


# out[i] = scramble(words[i]), vectorised. `words` need not be aligned, and may be `out`.
cdef void scramble_words(const Seeds* seeds, const void* words, Py_ssize_t count,
                         uint64_t* out) noexcept nogil
