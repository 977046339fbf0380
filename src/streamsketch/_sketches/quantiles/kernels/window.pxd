# A plain array of counts for the bins where most values fall, which spares them the hashing.
#
# It lives only while one long column is read, and is then emptied into the histogram. Values that
# fall outside it go to the histogram at once.

from libc.stdint cimport INT64_MAX, INT64_MIN, int64_t, uint64_t

from streamsketch._native.block cimport BLOCK

from .bins cimport INFINITY_BITS, coarser, is_alone, magnitude, ordinal_of
from .histogram cimport (
    Histogram,
    any_fraction,
    compact,
    count_values,
    make_room,
    note_range,
    tally,
)

cdef enum:
    # Bins of each sign: twice the default capacity, since not all of a range's bins are occupied.
    WIDTH = 4096
    # The counts are of the positive bins, of the negative ones, and then these.
    ZERO = 2 * WIDTH
    OUTSIDE = ZERO + 1
    # Sorted values come in long runs of one bin, and a piece of this many is often all in one.
    PIECE = 128
    # With more of a block's values outside than this, the window no longer pays.
    MOST_OUTSIDE = BLOCK // 16
    # Blocks before it is aimed, and before it is emptied so that it can follow a rising shift.
    BLOCKS_IDLE = 8
    BLOCKS_AIMED = 256


# All zeros at first. It covers the `span` bin numbers from `base` on, of both signs.
cdef struct Window:
    int64_t counts[OUTSIDE + 1]
    uint64_t base
    uint64_t span
    int shift
    bint is_aimed
    # Since `is_aimed` last changed.
    int blocks


cdef inline void aim(Window* window, int shift, const uint64_t* words, size_t size) noexcept nogil:
    """Centre the window on the mean bin of these values."""
    cdef int64_t number
    cdef double total = 0
    cdef size_t i, counted = 0
    # Infinity's bits round to this number, so the window must end before it.
    cdef uint64_t end = INFINITY_BITS >> shift
    for i in range(size):
        number = coarser(ordinal_of(words[i]), shift)
        if not is_alone(number):
            total += magnitude(number)
            counted += 1
    window.base = <uint64_t>max(total / max(counted, 1) - WIDTH // 2, 1)
    window.span = min(end - window.base, WIDTH) if window.base < end else 0
    window.shift, window.is_aimed, window.blocks = shift, True, 0


cdef inline bint empty_window(Window* window, Histogram* histogram, size_t capacity) noexcept nogil:
    """False means no memory, and that the histogram lacks some of the counts."""
    cdef int64_t number
    cdef size_t slot
    for slot in range(OUTSIDE if window.is_aimed else 0):
        if window.counts[slot]:
            number = 0 if slot == ZERO else window.base + slot % WIDTH
            number = number if slot < WIDTH else -number
            if not make_room(histogram, 1, capacity):
                return False
            tally(histogram, coarser(number, histogram.shift - window.shift), window.counts[slot])
            window.counts[slot] = 0
    window.is_aimed, window.blocks = False, 0
    return True


cdef inline size_t count_inside(Window* window, Histogram* histogram, const uint64_t* words,
                                uint64_t* outside) noexcept nogil:
    """Count one PIECE of values. Gives how many were left out, and put in `outside`."""
    cdef int64_t slots[PIECE]
    cdef uint64_t size, place, base = window.base, span = window.span, shift = window.shift
    cdef int64_t ordinal, least = INT64_MAX, greatest = INT64_MIN
    cdef size_t i, left_out = 0
    for i in range(PIECE):
        ordinal = ordinal_of(words[i])
        least, greatest = min(least, ordinal), max(greatest, ordinal)
        size = words[i] & INT64_MAX
        place = ((size + ((1ULL << shift) - 1)) >> shift) - base
        slots[i] = place + (words[i] >> 63) * WIDTH if place < span else OUTSIDE - (size == 0)
    note_range(histogram, False, least, greatest)
    window.counts[OUTSIDE] = 0
    if coarser(least, shift) == coarser(greatest, shift):
        window.counts[slots[0]] += PIECE
    else:
        for i in range(0, PIECE, 4):
            window.counts[slots[i]] += 1
            window.counts[slots[i + 1]] += 1
            window.counts[slots[i + 2]] += 1
            window.counts[slots[i + 3]] += 1
    for i in range(PIECE if window.counts[OUTSIDE] else 0):
        outside[left_out] = words[i]
        left_out += slots[i] == OUTSIDE
    return left_out


cdef inline bint count_through(Window* window, Histogram* histogram, const uint64_t* words,
                               size_t size, size_t capacity) noexcept nogil:
    """Count a block of doubles. False means no memory, and a histogram to be thrown away."""
    cdef uint64_t outside[BLOCK]
    cdef size_t i, piece, left_out = 0
    cdef bint is_off
    window.blocks += 1
    if not window.is_aimed:
        if window.blocks < BLOCKS_IDLE or histogram.shift == 0:
            window.blocks = min(window.blocks, BLOCKS_IDLE)
            return count_values(histogram, words, NULL, size, capacity) == size
        if histogram.size > capacity and not compact(histogram, capacity):
            return False
        aim(window, histogram.shift, words, size)
    for piece in range(size // PIECE):
        left_out += count_inside(window, histogram, words + piece * PIECE, outside + left_out)
    if not histogram.has_fraction:
        histogram.has_fraction = any_fraction(words, size)
    is_off = left_out > MOST_OUTSIDE
    for i in range(size - size % PIECE, size):
        outside[left_out] = words[i]
        left_out += 1
    if left_out and count_values(histogram, outside, NULL, left_out, capacity) < left_out:
        return False
    if is_off or window.blocks == BLOCKS_AIMED:
        return empty_window(window, histogram, capacity)
    return True
