from streamsketch._native.binary cimport Input, Output

from .counter cimport Counter


# The stored state, after the settings. `read_counter` fills an empty counter.
cdef void write_counter(const Counter* counter, Output* out) noexcept nogil
cdef void read_counter(Counter* counter, Input* data) noexcept nogil
