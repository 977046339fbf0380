# Exact counts of the keys whose fingerprint is at most a limit, which falls as the table fills.

from libc.stdint cimport int64_t, uint64_t

from streamsketch._native.mixing cimport keyed_mix


cdef struct Slot:
    uint64_t fingerprint
    # Zero in an empty slot.
    int64_t count


cdef struct Tally:
    # A power of two of them, at least twice the capacity.
    Slot* slots
    size_t mask
    size_t size
    size_t capacity
    uint64_t limit
    # Secret, so that chosen keys cannot crowd the table. No result depends on it.
    uint64_t salt


cdef inline Slot* slot_of(const Tally* tally, uint64_t fingerprint) noexcept nogil:
    cdef size_t place = keyed_mix(fingerprint, tally.salt) & tally.mask
    while tally.slots[place].count and tally.slots[place].fingerprint != fingerprint:
        place = (place + 1) & tally.mask
    return &tally.slots[place]


cdef inline void lower_limit(Tally* tally) noexcept nogil:
    cdef size_t place, start = 0
    cdef Slot slot
    tally.limit -= (tally.limit >> 3) + 1
    # Going round from an empty slot, a key that is put back can only move to a slot already seen.
    while tally.slots[start].count:
        start += 1
    for place in range(start + 1, start + 1 + tally.mask):
        slot = tally.slots[place & tally.mask]
        if slot.count:
            tally.slots[place & tally.mask].count = 0
            if slot.fingerprint <= tally.limit:
                slot_of(tally, slot.fingerprint)[0] = slot
            else:
                tally.size -= 1


cdef inline void count_exactly(Tally* tally, uint64_t fingerprint, int64_t weight) noexcept nogil:
    if fingerprint > tally.limit:
        return
    cdef Slot* slot = slot_of(tally, fingerprint)
    tally.size += slot.count == 0
    slot.fingerprint = fingerprint
    slot.count += weight
    while tally.size > tally.capacity:
        lower_limit(tally)
