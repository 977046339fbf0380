# The state of a quantile sketch, and counting values into it.
#
# What a sketch answers and stores is its `Settled` form, which depends on the values alone. The
# struct puts off the work of reaching that form, in two ways. Its first `capacity` values are only
# listed. After that they are counted in bins that are in no order, may repeat, and may be finer
# and more numerous than the capacity allows.

from libc.stdint cimport INT64_MAX, INT64_MIN, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from streamsketch._native.block cimport BLOCK
from streamsketch._native.machine cimport allocate, allocate_zeros, reallocate, release, store64
from streamsketch._native.records cimport Buffer, extend

from .bins cimport LAST_BINS, Bin, coarser, is_whole, ordinal_of, settle_bins


cdef extern from *:
    # 2**64 over the golden ratio. Its multiples spread a run of numbers evenly over the index.
    const uint64_t GOLDEN "UINT64_C(0x9E3779B97F4A7C15)"

cdef enum:
    LEAST_ROOM = 4
    # 16 KiB of index, which is half of a first-level cache.
    AMPLE_SLOTS = 4096
    # A number that finds no free slot in this many gets a second bin, so no input can make the
    # search long. In an index two-fifths full that is the fate of one number in 1,500.
    MOST_PROBES = 8
    # Bins are looked up this many at a time and then counted, so that a look-up does not wait to
    # learn where the count before it goes. More would not fit in registers.
    BATCH = 4


cdef struct Histogram:
    # The ordinal of each value, while `bins` is NULL.
    int64_t* listed
    Bin* bins
    # Hashed bin numbers to places in `bins`, or NULL until it is needed. An empty slot holds 0,
    # which is also the first bin's place: a search may always compare with the bin it is sent to.
    uint32_t* index
    # Ordinals; meaningless while `size` is 0.
    int64_t least
    int64_t greatest
    # Of `listed` or `bins`, whichever is in use.
    uint32_t size
    uint32_t room
    int shift
    uint8_t index_bits
    uint8_t has_fraction


# Sorted bins without repeats, at the least shift that the capacity allows.
cdef struct Settled:
    Bin* bins
    size_t size
    int shift


cdef inline void close_histogram(Histogram* histogram) noexcept nogil:
    release(histogram.listed)
    release(histogram.bins)
    release(histogram.index)


cdef inline size_t histogram_bytes(const Histogram* histogram) noexcept nogil:
    cdef size_t slots = 0 if histogram.index == NULL else <size_t>1 << histogram.index_bits
    cdef size_t width = sizeof(int64_t) if histogram.bins == NULL else sizeof(Bin)
    return histogram.room * width + slots * sizeof(uint32_t)


cdef inline bint copy_histogram(Histogram* copy, const Histogram* source) noexcept nogil:
    cdef bint is_listed = source.bins == NULL
    cdef size_t size = source.size * (sizeof(int64_t) if is_listed else sizeof(Bin))
    cdef void* items
    if size == 0:
        return True
    items = allocate(size)
    if items == NULL:
        return False
    copy[0] = source[0]
    copy.index, copy.room = NULL, source.size
    if is_listed:
        copy.listed = <int64_t*>memcpy(items, source.listed, size)
    else:
        copy.bins = <Bin*>memcpy(items, source.bins, size)
    return True


cdef inline bint settle(const Histogram* histogram, size_t capacity, Buffer* scratch,
                        Settled* out) noexcept nogil:
    """Build the settled form in `scratch`. False means no memory."""
    cdef size_t i, size = histogram.size
    scratch.size = 0
    out.bins = <Bin*>extend(scratch, 2 * size * sizeof(Bin))
    if out.bins == NULL:
        return False
    for i in range(size):
        out.bins[i] = Bin(histogram.listed[i], 1) if histogram.bins == NULL else histogram.bins[i]
    out.shift = histogram.shift
    out.size = settle_bins(out.bins, size, capacity, &out.shift, out.bins + size)
    return True


# Counting in bins.

cdef inline bint tally(Histogram* histogram, int64_t number, int64_t count) noexcept nogil:
    """False if that needs a new bin and there is no room."""
    cdef uint64_t hashed = <uint64_t>number * GOLDEN
    cdef uint32_t* slot = NULL
    cdef int _
    for _ in range(MOST_PROBES):
        slot = &histogram.index[hashed >> (64 - histogram.index_bits)]
        if histogram.bins[slot[0]].number == number:
            histogram.bins[slot[0]].count += count
            return True
        if slot[0] == 0:
            break
        hashed = (hashed ^ hashed >> 32) * GOLDEN
    if histogram.size == histogram.room:
        return False
    if slot[0] == 0:
        slot[0] = histogram.size
    histogram.bins[histogram.size] = Bin(number, count)
    histogram.size += 1
    return True


cdef inline size_t tally_easy(Histogram* histogram, const int64_t* numbers, const int64_t* weights,
                              size_t start, size_t stop) noexcept nogil:
    """Count whole batches while each number's bin is at its first slot. Gives where it stopped."""
    cdef Bin* bins = histogram.bins
    cdef const uint32_t* index = histogram.index
    cdef int unused_bits = 64 - histogram.index_bits
    cdef Bin* found[BATCH]
    cdef int64_t differing
    cdef size_t i
    while start + BATCH <= stop:
        differing = 0
        for i in range(BATCH):
            found[i] = &bins[index[<uint64_t>numbers[start + i] * GOLDEN >> unused_bits]]
            differing |= found[i].number ^ numbers[start + i]
        if differing:
            break
        for i in range(BATCH):
            found[i].count += 1 if weights == NULL else weights[start + i]
        start += BATCH
    return start


cdef inline size_t tally_all(Histogram* histogram, const int64_t* numbers, const int64_t* weights,
                             size_t size) noexcept nogil:
    """Gives how many there was room for. NULL weights are all 1."""
    cdef size_t i, stop, done = 0
    while done < size:
        done = tally_easy(histogram, numbers, weights, done, size)
        stop = min(done + BATCH, size)
        for i in range(done, stop):
            if not tally(histogram, numbers[i], 1 if weights == NULL else weights[i]):
                return i
        done = stop
    return size


cdef inline void drop_index(Histogram* histogram) noexcept nogil:
    release(histogram.index)
    histogram.index = NULL


cdef inline void fill_index(Histogram* histogram) noexcept nogil:
    """From all zeros. This also joins bins of one number."""
    cdef size_t i, size = histogram.size
    histogram.size = min(size, 1)
    for i in range(1, size):
        tally(histogram, histogram.bins[i].number, histogram.bins[i].count)


cdef inline bint build_index(Histogram* histogram) noexcept nogil:
    # Up to two-fifths full, no two numbers of a run share a slot. A few scattered numbers get far
    # more slots, since one that shares its slot slows a large part of the stream.
    cdef uint64_t room = histogram.room
    cdef uint64_t slots = max(5 * room // 2, min(room * room // 2, AMPLE_SLOTS))
    histogram.index_bits = 1
    while 1ULL << histogram.index_bits < slots:
        histogram.index_bits += 1
    histogram.index = <uint32_t*>allocate_zeros(1ULL << histogram.index_bits, sizeof(uint32_t))
    if histogram.index == NULL:
        return False
    fill_index(histogram)
    return True


cdef inline size_t most_bins(size_t capacity) noexcept nogil:
    """The slack spreads the cost of each `compact` over many new bins."""
    return capacity + capacity // 2 + LAST_BINS


cdef inline bint compact(Histogram* histogram, size_t capacity) noexcept nogil:
    """Settle the bins in place."""
    cdef Bin* spare = <Bin*>allocate(histogram.size * sizeof(Bin))
    if spare == NULL:
        return False
    histogram.size = settle_bins(histogram.bins, histogram.size, capacity, &histogram.shift, spare)
    release(spare)
    drop_index(histogram)
    return True


cdef inline bint make_room(Histogram* histogram, size_t extra, size_t capacity) noexcept nogil:
    """Get ready to `tally` that many new bins. It may raise the shift."""
    cdef size_t room, most = most_bins(capacity)
    cdef Bin* bins
    if histogram.size + extra > max(most, histogram.room) and histogram.size > capacity:
        if not compact(histogram, capacity):
            return False
    if histogram.size + extra > histogram.room:
        room = max(histogram.size + extra, min(max(2 * histogram.room, LEAST_ROOM), most))
        bins = <Bin*>reallocate(histogram.bins, room * sizeof(Bin))
        if bins == NULL:
            return False
        if histogram.size == 0:
            # For searches to compare with. No bin has this number.
            bins[0].number = INT64_MIN
        histogram.bins, histogram.room = bins, room
        drop_index(histogram)
    return histogram.index != NULL or build_index(histogram)


cdef inline size_t count_in_bins(Histogram* histogram, const int64_t* ordinals,
                                 const int64_t* weights, size_t size,
                                 size_t capacity) noexcept nogil:
    """Gives how many were counted: all, unless memory runs out."""
    cdef int64_t numbers[BLOCK]
    cdef size_t i, count, done = 0
    cdef int shift
    while done < size and make_room(histogram, 1, capacity):
        count, shift = min(size - done, BLOCK), histogram.shift
        for i in range(count):
            numbers[i] = coarser(ordinals[done + i], shift)
        if weights == NULL:
            done += tally_all(histogram, numbers, NULL, count)
        else:
            done += tally_all(histogram, numbers, weights + done, count)
    return done


# Listing.

cdef inline bint can_list(const Histogram* histogram, size_t extra, size_t capacity) noexcept nogil:
    return histogram.bins == NULL and histogram.size + extra <= capacity


cdef inline bint extend_list(Histogram* histogram, const int64_t* ordinals, size_t size,
                             size_t capacity) noexcept nogil:
    cdef size_t room = histogram.room, needed = histogram.size + size
    cdef int64_t* listed
    if needed > room:
        room = max(needed, min(max(2 * room, LEAST_ROOM), capacity))
        listed = <int64_t*>reallocate(histogram.listed, room * sizeof(int64_t))
        if listed == NULL:
            return False
        histogram.listed, histogram.room = listed, room
    memcpy(histogram.listed + histogram.size, ordinals, size * sizeof(int64_t))
    histogram.size = needed
    return True


cdef inline bint stop_listing(Histogram* histogram, size_t capacity) noexcept nogil:
    """Move the listed values, if there are any, into bins."""
    cdef Histogram binned = histogram[0]
    if histogram.listed == NULL:
        return True
    binned.listed = NULL
    binned.size = binned.room = 0
    if count_in_bins(&binned, histogram.listed, NULL, histogram.size, capacity) < histogram.size:
        close_histogram(&binned)
        return False
    release(histogram.listed)
    histogram[0] = binned
    return True


# What the kernel calls.

cdef inline void note_range(Histogram* histogram, bint was_empty, int64_t least,
                            int64_t greatest) noexcept nogil:
    histogram.least = least if was_empty else min(histogram.least, least)
    histogram.greatest = greatest if was_empty else max(histogram.greatest, greatest)


cdef inline bint any_fraction(const uint64_t* words, size_t size) noexcept nogil:
    cdef int64_t all_whole = 1
    cdef double value
    cdef size_t i
    for i in range(size):
        store64(&value, words[i])
        all_whole &= is_whole(value)
    return not all_whole


cdef inline void find_ordinals(const uint64_t* words, size_t size, int64_t* out, int64_t* least,
                               int64_t* greatest) noexcept nogil:
    cdef int64_t low = INT64_MAX, high = INT64_MIN
    cdef size_t i
    for i in range(size):
        out[i] = ordinal_of(words[i])
        low = min(low, out[i])
        high = max(high, out[i])
    least[0], greatest[0] = low, high


cdef inline size_t count_values(Histogram* histogram, const uint64_t* words, const int64_t* weights,
                                size_t size, size_t capacity) noexcept nogil:
    """Count at most BLOCK doubles, given by their bits. Gives all, unless memory runs out."""
    cdef int64_t ordinals[BLOCK]
    cdef int64_t least, greatest
    cdef bint was_empty = histogram.size == 0
    cdef size_t done = 0
    find_ordinals(words, size, ordinals, &least, &greatest)
    if size and weights == NULL and can_list(histogram, size, capacity):
        done = size if extend_list(histogram, ordinals, size, capacity) else 0
    elif stop_listing(histogram, capacity):
        done = count_in_bins(histogram, ordinals, weights, size, capacity)
    if done < size:
        find_ordinals(words, done, ordinals, &least, &greatest)
    note_range(histogram, was_empty, least, greatest)
    if not histogram.has_fraction:
        histogram.has_fraction = any_fraction(words, done)
    return done


cdef inline bint merge_bins(Histogram* histogram, const Histogram* other,
                            size_t capacity) noexcept nogil:
    cdef size_t i
    cdef Bin added
    if not stop_listing(histogram, capacity) or not make_room(histogram, other.size, capacity):
        return False
    if histogram.shift < other.shift:
        for i in range(histogram.size):
            histogram.bins[i].number = coarser(
                histogram.bins[i].number, other.shift - histogram.shift
            )
        histogram.shift = other.shift
        memset(histogram.index, 0, sizeof(uint32_t) << histogram.index_bits)
        fill_index(histogram)
    for i in range(other.size):
        added = Bin(other.listed[i], 1) if other.bins == NULL else other.bins[i]
        tally(histogram, coarser(added.number, histogram.shift - other.shift), added.count)
    if histogram.size > most_bins(capacity):
        # If there is no memory for this, the bins are only left longer than need be.
        compact(histogram, capacity)
    return True


cdef inline bint merge_histogram(Histogram* histogram, const Histogram* other,
                                 size_t capacity) noexcept nogil:
    """False means no memory, and that the settled form is unchanged."""
    cdef bint was_empty = histogram.size == 0
    if other.size == 0:
        return True
    if other.bins == NULL and can_list(histogram, other.size, capacity):
        if not extend_list(histogram, other.listed, other.size, capacity):
            return False
    elif not merge_bins(histogram, other, capacity):
        return False
    note_range(histogram, was_empty, other.least, other.greatest)
    histogram.has_fraction |= other.has_fraction
    return True
