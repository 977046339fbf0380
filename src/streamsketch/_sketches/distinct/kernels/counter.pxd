# The state of a DistinctCounter: a few fingerprints in the struct itself, then a set of them, then
# bitmaps. Counting and merging move it from one form to the next.

from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy, memset

from streamsketch._native.block cimport BLOCK
from streamsketch._native.cpu cimport use_avx2
from streamsketch._native.machine cimport allocate, prefetch, release

from .marking cimport (
    TOP_LEVEL,
    Planes,
    add_planes,
    level_of,
    mark,
    mark_block,
    mark_one,
    plane_size,
    planes_bytes,
)
from .word_set cimport WordSet, close_set, holds, insert, place, reserve, skip_held

cdef enum:
    # As many as make the struct one cache line. Most groups of a `Grouped` then allocate nothing.
    MOST_LISTED = 7
    # If a block starts with this many new keys, the set makes room for all of it at once. Growing
    # step by step would take longer than the inserting.
    ALL_NEW = MOST_LISTED + 1

cdef enum Form:
    LISTED
    HASHED
    MARKED


cdef union Keys:
    # Zero marks a free place, as in a set. The fingerprint zero is never listed.
    uint64_t listed[MOST_LISTED]
    WordSet hashed
    Planes planes


cdef struct Counter:
    uint8_t form
    uint8_t precision
    uint8_t listed_count
    Keys keys


# The fingerprints of a counter that is still exact: the words that are not zero, and perhaps zero.
cdef struct Exact:
    const uint64_t* words
    size_t word_count
    bint has_zero
    size_t size


cdef inline size_t exact_limit(int precision) noexcept nogil:
    """How many keys are counted exactly: about as many as fit in the stored bitmaps' bytes."""
    return 128 if precision < 12 else <size_t>1 << (precision - 4)


cdef inline void open_counter(Counter* counter, int precision) noexcept nogil:
    memset(counter, 0, sizeof(Counter))
    counter.precision = precision


cdef inline void close_counter(Counter* counter) noexcept nogil:
    if counter.form == HASHED:
        close_set(&counter.keys.hashed)
    elif counter.form == MARKED:
        release(counter.keys.planes.words)
    open_counter(counter, counter.precision)


cdef inline size_t counter_bytes(const Counter* counter) noexcept nogil:
    if counter.form == MARKED:
        return planes_bytes(counter.precision, counter.keys.planes.levels)
    return 8 * counter.keys.hashed.slot_count if counter.form == HASHED else 0


cdef inline bint copy_counter(Counter* counter, const Counter* source) noexcept nogil:
    cdef size_t size = counter_bytes(source)
    cdef uint64_t* words = <uint64_t*>allocate(size) if size else NULL
    if size and words == NULL:
        return False
    counter[0] = source[0]
    if source.form == HASHED:
        counter.keys.hashed.slots = <uint64_t*>memcpy(words, source.keys.hashed.slots, size)
    elif source.form == MARKED:
        counter.keys.planes.words = <uint64_t*>memcpy(words, source.keys.planes.words, size)
    return True


cdef inline Exact exact_keys(const Counter* counter) noexcept nogil:
    cdef const WordSet* hashed = &counter.keys.hashed
    if counter.form == LISTED:
        return Exact(&counter.keys.listed[0], counter.listed_count, False, counter.listed_count)
    return Exact(hashed.slots, hashed.slot_count, hashed.has_zero, hashed.size)


cdef inline bint has_key(const Counter* counter, uint64_t fingerprint) noexcept nogil:
    """For a counter that is still exact."""
    cdef int slot, matches = 0
    if counter.form == HASHED:
        return holds(&counter.keys.hashed, fingerprint)
    # Looking at every place spares a branch that would go either way at random.
    for slot in range(MOST_LISTED):
        matches |= counter.keys.listed[slot] == fingerprint
    return matches and fingerprint != 0


cdef inline bint make_room(Counter* counter, size_t size, bint for_zero) noexcept nogil:
    """Let an exact counter take `size` keys in all. False means no memory, and no change."""
    cdef WordSet hashed
    cdef int slot
    if counter.form == HASHED:
        return reserve(&counter.keys.hashed, size)
    if size <= MOST_LISTED and not for_zero:
        return True
    memset(&hashed, 0, sizeof(WordSet))
    if not reserve(&hashed, size):
        return False
    for slot in range(counter.listed_count):
        insert(&hashed, counter.keys.listed[slot])
    counter.keys.hashed = hashed
    counter.form = HASHED
    return True


cdef inline void put_key(Counter* counter, uint64_t fingerprint) noexcept nogil:
    """A new key, for which there is room."""
    if counter.form == HASHED:
        insert(&counter.keys.hashed, fingerprint)
    else:
        counter.keys.listed[counter.listed_count] = fingerprint
        counter.listed_count += 1


cdef inline size_t levels_of(const Counter* counter) noexcept nogil:
    """How many planes its keys need."""
    cdef Exact exact
    cdef uint64_t lowest_bits = 0
    cdef size_t i, levels = 0
    if counter.form == MARKED:
        return counter.keys.planes.levels
    exact = exact_keys(counter)
    for i in range(exact.word_count):
        lowest_bits |= exact.words[i] & (0 - exact.words[i])
    while levels <= TOP_LEVEL and lowest_bits >> levels:
        levels += 1
    return TOP_LEVEL + 1 if exact.has_zero else levels


cdef inline void fold_into(Planes* planes, const Planes* source) noexcept nogil:
    """OR in planes of the same or a higher precision, whose levels all exist here."""
    cdef size_t i, level, start
    cdef size_t size = plane_size(planes.precision), source_size = plane_size(source.precision)
    cdef uint8_t* target = <uint8_t*>planes.words
    cdef const uint8_t* bits = <const uint8_t*>source.words
    for level in range(source.levels):
        for start in range(source_size // size):
            for i in range(size):
                target[level * size + i] |= bits[level * source_size + start * size + i]


cdef inline void mark_counter(Planes* planes, const Counter* source) noexcept nogil:
    """Set the bits of all its keys. `planes` has `levels_of(source)` levels or more."""
    cdef uint64_t words[BLOCK]
    cdef Exact exact
    cdef size_t i, size, start = 0
    if source.form == MARKED:
        fold_into(planes, &source.keys.planes)
        return
    exact = exact_keys(source)
    while start < exact.word_count:
        # Gathering them first spares a branch on each slot, which would go either way at random.
        size = 0
        for i in range(start, min(start + BLOCK, exact.word_count)):
            words[size] = exact.words[i]
            size += exact.words[i] != 0
        mark(planes[0], words, 0, size)
        start += BLOCK
    if exact.has_zero:
        mark_one(planes, 0)


cdef inline bint make_planes(Counter* counter, int precision, size_t levels) noexcept nogil:
    """Hold the keys in at least `levels` planes. False means no memory, and no change."""
    cdef Planes planes
    if counter.form == MARKED and counter.precision == precision:
        return add_planes(&counter.keys.planes, levels)
    memset(&planes, 0, sizeof(Planes))
    planes.precision = precision
    if not add_planes(&planes, max(levels, levels_of(counter))):
        return False
    mark_counter(&planes, counter)
    close_counter(counter)
    counter.form, counter.precision = MARKED, precision
    counter.keys.planes = planes
    return True


cdef inline bint count_new_key(Counter* counter, uint64_t fingerprint) noexcept nogil:
    """For a key that the counter lacks. False means no memory, and no change."""
    cdef size_t size
    if counter.form != MARKED:
        size = exact_keys(counter).size
        if size < exact_limit(counter.precision):
            if not make_room(counter, size + 1, fingerprint == 0):
                return False
            put_key(counter, fingerprint)
            return True
    if not make_planes(counter, counter.precision, level_of(fingerprint) + 1):
        return False
    return mark_one(&counter.keys.planes, fingerprint)


cdef inline bint count_key(Counter* counter, uint64_t fingerprint) noexcept nogil:
    if counter.form == MARKED:
        return mark_one(&counter.keys.planes, fingerprint) or count_new_key(counter, fingerprint)
    return has_key(counter, fingerprint) or count_new_key(counter, fingerprint)


cdef inline size_t fill_set(WordSet* words, const uint64_t* values, size_t count) noexcept nogil:
    """Add values that are mostly new, for which there is room. Gives how many it dealt with."""
    # A copy stays in registers, as no slot can be part of it.
    cdef WordSet copy = words[0]
    cdef size_t i = 0
    while i < count and values[i] != 0:
        if not holds(&copy, values[i]):
            place(&copy, values[i])
            copy.size += 1
        i += 1
    words.size = copy.size
    return i


cdef inline void shrink(WordSet* words) noexcept nogil:
    """Give back room that was set aside in vain, if there is memory to do it in."""
    cdef WordSet smaller
    cdef size_t slot
    memset(&smaller, 0, sizeof(WordSet))
    if 4 * words.size > words.slot_count or not reserve(&smaller, words.size):
        return
    for slot in range(words.slot_count):
        if words.slots[slot] != 0:
            insert(&smaller, words.slots[slot])
    if words.has_zero:
        insert(&smaller, 0)
    close_set(words)
    words[0] = smaller


cdef inline size_t count_keys(Counter* counter, const uint64_t* fingerprints,
                              size_t size) noexcept nogil:
    """Count at most BLOCK keys. Gives how many: all, unless memory runs out."""
    cdef size_t line, held, i = 0, added = 0, limit = exact_limit(counter.precision)
    if counter.form == HASHED and 8 * size >= counter.keys.hashed.slot_count:
        # A long run will touch most lines of a set, which may have left the cache.
        for line in range(counter.keys.hashed.slot_count // 8):
            prefetch(counter.keys.hashed.slots + 8 * line)
    while counter.form != MARKED:
        if counter.form == HASHED:
            i = skip_held(&counter.keys.hashed, fingerprints, i, size, use_avx2)
        else:
            while i < size and has_key(counter, fingerprints[i]):
                i += 1
        if i == size or not count_new_key(counter, fingerprints[i]):
            if added >= ALL_NEW and counter.form == HASHED:
                shrink(&counter.keys.hashed)
            return i
        i += 1
        added += 1
        if i == added == ALL_NEW and counter.form == HASHED:
            held = counter.keys.hashed.size
            if reserve(&counter.keys.hashed, min(held + size - i, limit)):
                i += fill_set(&counter.keys.hashed, fingerprints + i, min(size - i, limit - held))
    return i + mark_block(&counter.keys.planes, fingerprints + i, size - i)


cdef inline size_t union_size(const Counter* counter, Exact other) noexcept nogil:
    cdef size_t i, size = exact_keys(counter).size + (other.has_zero and not has_key(counter, 0))
    for i in range(other.word_count):
        size += other.words[i] != 0 and not has_key(counter, other.words[i])
    return size


cdef inline bint merge_counters(Counter* counter, const Counter* other) noexcept nogil:
    """Both sets, at the lower precision. False means no memory, and no change."""
    cdef int precision = min(counter.precision, other.precision)
    cdef Exact exact
    cdef size_t i, size
    if counter.form != MARKED and other.form != MARKED:
        exact = exact_keys(other)
        size = union_size(counter, exact)
        if size <= exact_limit(precision):
            if not make_room(counter, size, exact.has_zero):
                return False
            counter.precision = precision
            for i in range(exact.word_count):
                if exact.words[i] != 0 and not has_key(counter, exact.words[i]):
                    put_key(counter, exact.words[i])
            if exact.has_zero and not has_key(counter, 0):
                put_key(counter, 0)
            return True
    if not make_planes(counter, precision, levels_of(other)):
        return False
    mark_counter(&counter.keys.planes, other)
    return True
