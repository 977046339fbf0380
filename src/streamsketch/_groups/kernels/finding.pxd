# Finding the groups of a block of hashed rows.

from libc.stdint cimport uint32_t, uint64_t

from streamsketch._native.machine cimport prefetch
from streamsketch._native.status cimport NO_MEMORY, OK, Status
from streamsketch._readers.columns.column cimport Column

from .group_table cimport SHARDS, GroupTable, Part, entry_of, shard_number
from .shard cimport Entry, Shard, entry_at, find_entry
from .spans cimport SKIPPED, Span

cdef enum:
    # With more groups than this, a shard's slots and entries no longer stay in the second cache.
    CACHED_GROUPS = 4096
    # Of 100 groups about two share a place in a cache of this size, and of 300 one in 14 does.
    RECENT_GROUPS = 4096


cdef struct Fault:
    Status status
    Py_ssize_t row


# A place in a cache of groups' numbers, which a fingerprint's low bits pick. Being far sparser
# than a shard's slots, it seldom makes the processor mispredict.
cdef struct Recent:
    uint64_t fingerprint
    size_t number


cdef inline void forget(Recent* recent) noexcept nogil:
    cdef size_t place
    for place in range(RECENT_GROUPS):
        # No fingerprint that picks this place.
        recent[place].fingerprint = place + 1


cdef inline void prefetch_groups(const Part* parts, Span span) noexcept nogil:
    """Ask for every slot, then for every entry, so that the misses overlap."""
    cdef const Shard* shard
    cdef const char* entry
    cdef size_t i, slot
    for i in range(span.size):
        shard = &parts[shard_number(span.groups[i])].shard
        if shard.count:
            prefetch(shard.slots + (span.groups[i] & (shard.slot_count - 1)))
    for i in range(span.size):
        shard = &parts[shard_number(span.groups[i])].shard
        if shard.count:
            slot = shard.slots[span.groups[i] & (shard.slot_count - 1)]
            entry = <const char*>entry_at(shard, slot - (slot > 0))
            prefetch(entry)
            prefetch(entry + shard.stride - 1)


cdef inline Fault number_groups(GroupTable table, Column by, Span span, Recent* recent,
                                uint32_t* numbers) noexcept nogil:
    """Each row's place in its shard. New groups are added."""
    cdef Part* part
    cdef Recent* known
    cdef Py_ssize_t number
    cdef Status status = OK
    cdef uint64_t fingerprint
    cdef size_t i
    if span.size and table.parts[shard_number(span.groups[0])].shard.count > CACHED_GROUPS:
        prefetch_groups(table.parts, span)
    for i in range(span.size):
        fingerprint = span.groups[i]
        known = &recent[fingerprint % RECENT_GROUPS]
        if known.fingerprint != fingerprint:
            part = &table.parts[shard_number(fingerprint)]
            number = find_entry(&part.shard, fingerprint)
            if number < 0:
                number = table.add_group(part, fingerprint, by, span.rows[i] & ~SKIPPED, &status)
                if number < 0:
                    return Fault(status, span.rows[i] & ~SKIPPED)
            known[0] = Recent(fingerprint, number)
        numbers[i] = <uint32_t>known.number
    return Fault(OK, 0)


cdef inline Fault find_states(GroupTable table, Span span, const uint32_t* numbers,
                              void** states) noexcept nogil:
    """Each row's state, which is saved if it must be. Adding a group moves them."""
    cdef char* first_states[SHARDS]
    cdef size_t i, stride = table.parts[0].shard.stride
    for i in range(SHARDS):
        first_states[i] = <char*>(<size_t>table.parts[i].shard.entries + sizeof(Entry))
    for i in range(span.size):
        states[i] = first_states[shard_number(span.groups[i])] + numbers[i] * stride
    for i in range(span.size if table.saves else 0):
        if not table.save(&table.parts[shard_number(span.groups[i])], entry_of(states[i])):
            return Fault(NO_MEMORY, span.rows[i] & ~SKIPPED)
    return Fault(OK, 0)
