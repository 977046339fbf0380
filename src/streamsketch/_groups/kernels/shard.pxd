# Groups found by fingerprint: a hash table of numbers over a dense array of entries.
#
# A group's *name* is the record of its value. Each entry is followed by its group's state, of
# which a shard knows only the size. Entries move when the array grows; their numbers do not.

from libc.stdint cimport UINT32_MAX, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from streamsketch._native.records cimport record_size
from streamsketch._native.machine cimport allocate_zeros, reallocate, release

cdef enum:
    # With few groups, a table this sparse all but never needs a second probe.
    LEAST_SLOTS = 32
    # Arrays grow by this part of their size. Doubling would waste up to half of the memory of
    # tiny groups, and the extra copying is 4 entries for each group.
    GROWTH_DIVISOR = 4


cdef struct Entry:
    uint64_t fingerprint
    # Where its name starts in `Shard.names`.
    uint32_t name
    # It has been copied for undoing the change under way.
    uint32_t is_saved


# All zeros, but for `stride`, is an empty shard.
cdef struct Shard:
    # A power of two of them, at most half in use. Each is 0, or an entry's number plus 1.
    uint32_t* slots
    size_t slot_count
    char* entries
    size_t stride
    size_t count
    size_t room
    uint8_t* names
    size_t names_size
    size_t names_room
    # Bytes of `names` that belong to removed groups.
    size_t names_unused


cdef inline void close_shard(Shard* shard) noexcept nogil:
    cdef size_t stride = shard.stride
    release(shard.slots)
    release(shard.entries)
    release(shard.names)
    memset(shard, 0, sizeof(Shard))
    shard.stride = stride


cdef inline size_t shard_bytes(const Shard* shard) noexcept nogil:
    return shard.slot_count * sizeof(uint32_t) + shard.room * shard.stride + shard.names_room


cdef inline Entry* entry_at(const Shard* shard, size_t number) noexcept nogil:
    return <Entry*>(shard.entries + number * shard.stride)


cdef inline uint32_t* slot_of(const Shard* shard, uint64_t fingerprint) noexcept nogil:
    """The slot that holds this group, or the free one that would. The shard has slots."""
    cdef size_t mask = shard.slot_count - 1, place = fingerprint & mask
    while shard.slots[place] and entry_at(shard, shard.slots[place] - 1).fingerprint != fingerprint:
        place = (place + 1) & mask
    return &shard.slots[place]


cdef inline Py_ssize_t find_entry(const Shard* shard, uint64_t fingerprint) noexcept nogil:
    """The group's number, or -1."""
    return <Py_ssize_t>slot_of(shard, fingerprint)[0] - 1 if shard.slot_count else -1


cdef inline void refill_slots(Shard* shard) noexcept nogil:
    cdef size_t number, place, mask = shard.slot_count - 1
    memset(shard.slots, 0, shard.slot_count * sizeof(uint32_t))
    for number in range(shard.count):
        place = entry_at(shard, number).fingerprint & mask
        while shard.slots[place]:
            place = (place + 1) & mask
        shard.slots[place] = <uint32_t>(number + 1)


cdef inline bint grow_array(void** array, size_t* room, size_t needed, size_t width) noexcept nogil:
    """Have room for `needed` items of `width` bytes. False means no memory, and no change."""
    cdef size_t grown_room = needed + needed // GROWTH_DIVISOR
    cdef void* grown
    if needed <= room[0]:
        return True
    grown = reallocate(array[0], grown_room * width) if needed < UINT32_MAX else NULL
    if grown == NULL:
        return False
    array[0], room[0] = grown, grown_room
    return True


cdef inline bint grow_slots(Shard* shard) noexcept nogil:
    cdef size_t slot_count = max(2 * shard.slot_count, <size_t>LEAST_SLOTS)
    cdef uint32_t* slots = <uint32_t*>allocate_zeros(slot_count, sizeof(uint32_t))
    if slots == NULL:
        return False
    release(shard.slots)
    shard.slots, shard.slot_count = slots, slot_count
    refill_slots(shard)
    return True


cdef inline Entry* add_entry(Shard* shard, uint64_t fingerprint, const uint8_t* name,
                             size_t size) noexcept nogil:
    """A last entry, for a new group, whose state the caller must open. NULL without memory."""
    cdef Entry* entry
    if 2 * shard.count >= shard.slot_count and not grow_slots(shard):
        return NULL
    if not grow_array(<void**>&shard.entries, &shard.room, shard.count + 1, shard.stride):
        return NULL
    if not grow_array(<void**>&shard.names, &shard.names_room, shard.names_size + size, 1):
        return NULL
    entry = entry_at(shard, shard.count)
    entry[0] = Entry(fingerprint, <uint32_t>shard.names_size, False)
    memcpy(shard.names + shard.names_size, name, size)
    shard.names_size += size
    shard.count += 1
    slot_of(shard, fingerprint)[0] = <uint32_t>shard.count
    return entry


cdef inline void free_slot(Shard* shard, size_t hole) noexcept nogil:
    """Move back the later slots that a search would no longer reach."""
    cdef size_t home, mask = shard.slot_count - 1, place = (hole + 1) & mask
    while shard.slots[place]:
        home = entry_at(shard, shard.slots[place] - 1).fingerprint & mask
        if (place - home) & mask >= (place - hole) & mask:
            shard.slots[hole] = shard.slots[place]
            hole = place
        place = (place + 1) & mask
    shard.slots[hole] = 0


cdef inline void compact(Shard* shard) noexcept nogil:
    """Give back the memory of removed groups, if there is memory to do it in."""
    cdef Shard packed
    cdef const Entry* entry
    cdef Entry* copy
    cdef const uint8_t* name
    cdef size_t number
    memset(&packed, 0, sizeof(Shard))
    packed.stride = shard.stride
    for number in range(shard.count):
        entry = entry_at(shard, number)
        name = shard.names + entry.name
        copy = add_entry(&packed, entry.fingerprint, name, record_size(name))
        if copy == NULL:
            close_shard(&packed)
            return
        memcpy(copy + 1, entry + 1, shard.stride - sizeof(Entry))
    close_shard(shard)
    shard[0] = packed


cdef inline void remove_entry(Shard* shard, size_t number) noexcept nogil:
    """The caller has closed its state. The last entry takes its number."""
    cdef Entry* entry = entry_at(shard, number)
    cdef const Entry* last = entry_at(shard, shard.count - 1)
    shard.names_unused += record_size(shard.names + entry.name)
    free_slot(shard, slot_of(shard, entry.fingerprint) - shard.slots)
    if entry != last:
        slot_of(shard, last.fingerprint)[0] = <uint32_t>(number + 1)
        memcpy(entry, last, shard.stride)
    shard.count -= 1
    if 2 * shard.names_unused > shard.names_size:
        compact(shard)
