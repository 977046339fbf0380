# The stored form of a histogram. docs/format.md specifies it.

from libc.stdint cimport UINT64_MAX, int64_t, uint64_t

from streamsketch._native.binary cimport (
    Input,
    Output,
    bytes_left,
    is_sound,
    read_signed,
    read_unsigned,
    require,
    require_memory,
    write_signed,
    write_unsigned,
)
from streamsketch._native.machine cimport allocate

from .answers cimport bin_edges
from .bins cimport (
    INFINITY_BITS,
    LAST_BINS,
    MOST_SHIFT,
    Bin,
    coarser,
    is_alone,
    is_whole,
    magnitude,
    value_of,
)
from .histogram cimport Histogram, Settled


cdef inline uint64_t step_to(const Bin* bins, size_t place) noexcept nogil:
    return <uint64_t>bins[place].number - <uint64_t>bins[place - 1].number


cdef inline void write_bins(const Histogram* histogram, const Settled* settled,
                            Output* out) noexcept nogil:
    cdef const Bin* bins = settled.bins
    cdef size_t i, stop, start = 1
    write_unsigned(out, settled.size)
    if settled.size == 0:
        return
    write_unsigned(out, settled.shift)
    write_signed(out, bins[0].number)
    while start < settled.size:
        stop = start + 1
        while stop < settled.size and step_to(bins, stop) == step_to(bins, start):
            stop += 1
        write_unsigned(out, step_to(bins, start))
        write_unsigned(out, stop - start)
        start = stop
    for i in range(settled.size):
        write_signed(out, bins[i].count - (bins[i - 1].count if i else 0))
    if settled.shift:
        write_signed(out, histogram.least)
        write_signed(out, histogram.greatest)
        write_unsigned(out, histogram.has_fraction)


cdef inline bint is_bin(int64_t number, int shift) noexcept nogil:
    return is_alone(number) or magnitude(number) <= coarser(INFINITY_BITS - 1, shift)


cdef inline bint read_numbers(Histogram* histogram, Input* data) noexcept nogil:
    cdef Bin* bins = histogram.bins
    cdef uint64_t step, last_step = 0
    cdef size_t i, run, place = 1
    bins[0].number = read_signed(data)
    while place < histogram.size:
        step = read_unsigned(data, UINT64_MAX)
        run = read_unsigned(data, histogram.size - place)
        if not require(data, step and run and step != last_step, "a run of bins is malformed"):
            return False
        for i in range(place, place + run):
            bins[i].number = <int64_t>(<uint64_t>bins[i - 1].number + step)
            require(data, bins[i].number > bins[i - 1].number, "its bins are out of order")
        place += run
        last_step = step
    for i in range(histogram.size if is_sound(data) else 0):
        require(data, is_bin(bins[i].number, histogram.shift), "a bin holds no number")
    return is_sound(data)


cdef inline bint read_counts(Histogram* histogram, int64_t total, Input* data) noexcept nogil:
    cdef int64_t change, count = 0
    cdef size_t i
    for i in range(histogram.size):
        change = read_signed(data)
        if not require(data, -count < change <= total - count, "a count is out of range"):
            return False
        count += change
        total -= count
        histogram.bins[i].count = count
    return require(data, total == 0, "its counts do not add up to its total")


cdef inline void check_coarse(const Histogram* histogram, size_t capacity,
                              Input* data) noexcept nogil:
    """The invariants of a histogram that has dropped bits."""
    cdef const Bin* bins = histogram.bins
    cdef size_t i, most_before = 0
    cdef double low, high
    cdef bint fits = (
        is_bin(histogram.least, 0)
        and is_bin(histogram.greatest, 0)
        and histogram.least < histogram.greatest
        and coarser(histogram.least, histogram.shift) == bins[0].number
        and coarser(histogram.greatest, histogram.shift) == bins[histogram.size - 1].number
    )
    if not require(data, fits, "its least or greatest value is not in its bin"):
        return
    for i in range(histogram.size):
        most_before += 1 if is_alone(bins[i].number) else min(bins[i].count, 2)
        bin_edges(histogram, bins[i].number, histogram.shift, &low, &high)
        fits &= low <= high
    require(data, most_before > capacity, "it has dropped more bits than it had to")
    if not histogram.has_fraction:
        fits &= is_whole(value_of(histogram.least)) and is_whole(value_of(histogram.greatest))
    require(data, fits, "it has fractions and says that it has none")


cdef inline void read_bins(Histogram* histogram, int64_t total, size_t capacity,
                           Input* data) noexcept nogil:
    cdef size_t i, size = read_unsigned(data, max(capacity, LAST_BINS))
    # Each bin has a byte of count at least.
    if not require(data, size <= bytes_left(data), "it ends too soon"):
        return
    if size == 0:
        require(data, total == 0, "its counts do not add up to its total")
        return
    histogram.shift = <int>read_unsigned(data, MOST_SHIFT)
    require(data, size <= capacity or histogram.shift == MOST_SHIFT, "it has too many bins")
    histogram.bins = <Bin*>allocate(size * sizeof(Bin))
    if not require_memory(data, histogram.bins != NULL):
        return
    histogram.size = histogram.room = size
    if not read_numbers(histogram, data) or not read_counts(histogram, total, data):
        return
    if histogram.shift:
        histogram.least = read_signed(data)
        histogram.greatest = read_signed(data)
        histogram.has_fraction = read_unsigned(data, 1)
        check_coarse(histogram, capacity, data)
    else:
        histogram.least = histogram.bins[0].number
        histogram.greatest = histogram.bins[size - 1].number
        for i in range(size):
            histogram.has_fraction |= not is_whole(value_of(histogram.bins[i].number))
