# Every group's struct, in shards that threads can change side by side.

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint64_t

from streamsketch._engine.struct_kernel cimport StructKernel
from streamsketch._native.status cimport Status
from streamsketch._readers.columns.column cimport Column

from .shard cimport Entry, Shard

cdef enum:
    # Enough for the threads of most machines, and few enough that an empty table is small.
    SHARD_BITS = 5
    SHARDS = 1 << SHARD_BITS


# A shard, with what its groups' states hold and what undoes the change under way.
cdef struct Part:
    Shard shard
    # The sum of `state_bytes`, but for any growth through `absorb_each` since `measure`.
    int64_t held
    # Entries from this one on are new.
    size_t old_count
    size_t old_names_size
    # Copies of older entries, each with its state, from before they were first changed.
    char* saved
    size_t saved_count
    size_t saved_room


@cython.final
@cython.no_gc_clear
cdef class GroupTable:
    # An empty sketch, which is the code for every struct.
    cdef StructKernel kernel
    cdef Part parts[SHARDS]
    # A state must be saved before it is changed.
    cdef bint saves
    # The change under way has no copies and has begun to count, so it must be kept.
    cdef bint is_committed
    # How many changes have ended, and how many threads are still at work on this one. After
    # Ctrl-C a thread may be late to start or to finish.
    cdef size_t changes
    cdef size_t workers
    # No group's total is above this.
    cdef public double mass
    # Rows that went through `absorb_each` since `measure`.
    cdef public Py_ssize_t unmeasured_rows

    # The number of a row's group, which is added if it is new; or -1, and `fault` says why.
    cdef Py_ssize_t add_group(self, Part* part, uint64_t fingerprint, Column by, Py_ssize_t row,
                              Status* fault) noexcept nogil
    # Call before changing an entry, if `saves`. False means no memory.
    cdef bint save(self, Part* part, Entry* entry) noexcept nogil


cdef inline size_t shard_number(uint64_t fingerprint) noexcept nogil:
    return fingerprint >> (64 - SHARD_BITS)


# An entry is followed by its state, and that by its total if the sketch has one.


cdef inline void* state_of(const Entry* entry) noexcept nogil:
    return <void*>(entry + 1)


cdef inline Entry* entry_of(const void* state) noexcept nogil:
    return <Entry*>state - 1


cdef inline int64_t* total_of(const Entry* entry, size_t stride) noexcept nogil:
    return <int64_t*>(<char*>entry + stride) - 1


cdef inline int64_t total_in(GroupTable table, const Entry* entry) noexcept nogil:
    return total_of(entry, table.parts[0].shard.stride)[0] if table.kernel.has_total else 0


cdef inline const uint8_t* name_of(GroupTable table, const Entry* entry) noexcept nogil:
    return table.parts[shard_number(entry.fingerprint)].shard.names + entry.name


cdef inline size_t group_count_of(GroupTable table) noexcept nogil:
    cdef size_t place, count = 0
    for place in range(SHARDS):
        count += table.parts[place].shard.count
    return count
