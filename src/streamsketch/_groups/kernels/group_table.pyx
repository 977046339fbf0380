"""The groups of a sketch whose state is a struct: finding them, and undoing changes to them."""

cimport cython
from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from streamsketch._engine.struct_kernel cimport StateList, StructKernel
from streamsketch._native.binary cimport Output, finish_output, open_output, write_raw
from streamsketch._native.machine cimport release
from streamsketch._native.mixing cimport unscramble
from streamsketch._native.records cimport (
    INTEGER,
    Buffer,
    close_buffer,
    fingerprint_record,
    open_buffer,
    put_word,
    record_size,
)
from streamsketch._native.status cimport NO_MEMORY, OK, Status
from streamsketch._readers.columns.column cimport Column, fetch_row

from .names cimport GROUP_SEEDS, Names
from .shard cimport (
    Entry,
    Shard,
    add_entry,
    close_shard,
    entry_at,
    find_entry,
    grow_array,
    refill_slots,
    remove_entry,
    shard_bytes,
)

import numpy as np


cdef inline Entry* open_entry(GroupTable table, Shard* shard, uint64_t fingerprint,
                              const uint8_t* name, size_t size) noexcept nogil:
    cdef Entry* entry = add_entry(shard, fingerprint, name, size)
    if entry != NULL:
        table.kernel.open_state(state_of(entry))
        if table.kernel.has_total:
            total_of(entry, shard.stride)[0] = 0
    return entry


cdef Entry* entry_named(GroupTable table, bytes name) noexcept:
    cdef uint64_t fingerprint = fingerprint_record(&GROUP_SEEDS, name)
    cdef const Shard* shard = &table.parts[shard_number(fingerprint)].shard
    cdef Py_ssize_t number = find_entry(shard, fingerprint)
    return NULL if number < 0 else entry_at(shard, number)


cdef void measure_part(GroupTable table, Part* part) noexcept nogil:
    cdef size_t number
    part.held = 0
    for number in range(part.shard.count):
        part.held += table.kernel.state_bytes(state_of(entry_at(&part.shard, number)))


cdef void finish_change(GroupTable table, Part* part, bint undo) noexcept nogil:
    cdef Shard* shard = &part.shard
    cdef Entry* copy
    cdef Entry* entry
    cdef size_t i
    for i in range(part.saved_count):
        copy = <Entry*>(part.saved + i * shard.stride)
        entry = entry_at(shard, find_entry(shard, copy.fingerprint))
        table.kernel.close_state(state_of(entry if undo else copy))
        if undo:
            memcpy(entry, copy, shard.stride)
        entry.is_saved = False
    release(part.saved)
    part.saved, part.saved_count, part.saved_room = NULL, 0, 0
    if not undo:
        return
    for i in range(part.old_count, shard.count):
        table.kernel.close_state(state_of(entry_at(shard, i)))
    shard.count, shard.names_size = part.old_count, part.old_names_size
    if shard.count:
        refill_slots(shard)
    else:
        close_shard(shard)
    measure_part(table, part)


cdef StateList every_state(GroupTable table):
    cdef StateList states = StateList.__new__(StateList, len(table))
    cdef size_t place, number, row = 0
    for place in range(SHARDS):
        for number in range(table.parts[place].shard.count):
            states.states[row] = state_of(entry_at(&table.parts[place].shard, number))
            row += 1
    return states


cdef StateList named_states(GroupTable table, names):
    cdef list found = [name for name in names if entry_named(table, name) != NULL]
    cdef StateList states = StateList.__new__(StateList, len(found))
    cdef Py_ssize_t row
    for row in range(len(found)):
        states.states[row] = state_of(entry_named(table, found[row]))
    return states


@cython.final
@cython.no_gc_clear
cdef class GroupTable:
    def __cinit__(self, StructKernel kernel not None):
        cdef size_t place, state_words = (kernel.state_size + 7) // 8
        kernel.ready_lock()
        # Scrambling is a small part of the work on groups.
        kernel.seeds.wide_vectors = False
        self.kernel = kernel
        for place in range(SHARDS):
            self.parts[place].shard.stride = sizeof(Entry) + 8 * (state_words + kernel.has_total)

    def __dealloc__(self):
        cdef size_t place, number
        for place in range(SHARDS):
            for number in range(self.parts[place].shard.count):
                self.kernel.close_state(state_of(entry_at(&self.parts[place].shard, number)))
            close_shard(&self.parts[place].shard)

    cdef Py_ssize_t add_group(self, Part* part, uint64_t fingerprint, Column by, Py_ssize_t row,
                              Status* fault) noexcept nogil:
        cdef Py_ssize_t number = find_entry(&part.shard, fingerprint)
        cdef Buffer name
        if number >= 0:
            return number
        open_buffer(&name)
        if by.all_int64:
            # After sorting, a row of the column would be a miss to memory.
            fault[0] = put_word(&name, INTEGER, unscramble(&GROUP_SEEDS, fingerprint))
        else:
            fault[0] = fetch_row(<void*>by, row, &name)
        if fault[0] == OK and not open_entry(self, &part.shard, fingerprint, name.data, name.size):
            fault[0] = NO_MEMORY
        close_buffer(&name)
        return <Py_ssize_t>part.shard.count - 1 if fault[0] == OK else -1

    cdef bint save(self, Part* part, Entry* entry) noexcept nogil:
        cdef size_t stride = part.shard.stride
        cdef Entry* copy
        if entry.is_saved or entry >= entry_at(&part.shard, part.old_count):
            return True
        if not grow_array(<void**>&part.saved, &part.saved_room, part.saved_count + 1, stride):
            return False
        copy = <Entry*>memcpy(part.saved + part.saved_count * stride, entry, stride)
        self.kernel.open_state(state_of(copy))
        if not self.kernel.copy_state(state_of(copy), state_of(entry)):
            return False
        part.saved_count += 1
        entry.is_saved = True
        return True

    def atomically(self, work, bint saves):
        """Call `work`, and if it raises drop the groups that it added.

        If it `saves`, the older groups are put back too; if not, it must set `is_committed`
        before it changes one.
        """
        cdef size_t place
        cdef bint undo = True
        for place in range(SHARDS):
            self.parts[place].old_count = self.parts[place].shard.count
            self.parts[place].old_names_size = self.parts[place].shard.names_size
        self.saves = saves and len(self) > 0
        try:
            work()
            undo = False
        finally:
            self.changes += 1
            while self.workers:
                with nogil:
                    pass
            for place in range(SHARDS):
                finish_change(self, &self.parts[place], undo and not self.is_committed)
            self.saves = self.is_committed = False

    def __len__(self):
        return group_count_of(self)

    def has(self, bytes name not None):
        return entry_named(self, name) != NULL

    def copy_into(self, bytes name not None, StructKernel sketch not None):
        """Fill an empty sketch of the kernel's class. False if there is no such group."""
        cdef const Entry* entry = entry_named(self, name)
        if entry == NULL:
            return False
        if not self.kernel.copy_state(sketch.state, state_of(entry)):
            raise MemoryError("no memory is left to copy a group's sketch")
        sketch.mass = sketch.total.whole = total_in(self, entry)
        sketch.follow_state()
        return True

    def add(self, bytes name not None, key, weight):
        """Lend the group's struct to the kernel, whose own `add` then checks and counts."""
        cdef StructKernel kernel = self.kernel
        cdef uint64_t fingerprint = fingerprint_record(&GROUP_SEEDS, name)
        cdef Part* part = &self.parts[shard_number(fingerprint)]
        cdef Entry* entry = entry_named(self, name)
        cdef bint is_new = entry == NULL
        cdef void* own_state = kernel.state
        if is_new:
            entry = open_entry(self, &part.shard, fingerprint, name, len(name))
            if entry == NULL:
                raise MemoryError("no memory is left for another group")
        kernel.state = state_of(entry)
        kernel.mass = kernel.total.whole = total_in(self, entry)
        part.held -= kernel.state_bytes(kernel.state)
        try:
            kernel.add(key, weight)
            is_new = False
            if kernel.has_total:
                total_of(entry, part.shard.stride)[0] = kernel.total.whole
                self.mass = max(self.mass, <double>kernel.total.whole)
        finally:
            part.held += kernel.state_bytes(kernel.state)
            kernel.state = own_state
            kernel.mass = kernel.total.whole = kernel.missing = 0
            if is_new:
                self.remove(name)

    def remove(self, bytes name not None):
        """False if there is no such group."""
        cdef Entry* entry = entry_named(self, name)
        cdef Part* part
        if entry == NULL:
            return False
        part = &self.parts[shard_number(entry.fingerprint)]
        part.held -= self.kernel.state_bytes(state_of(entry))
        self.kernel.close_state(state_of(entry))
        remove_entry(&part.shard, find_entry(&part.shard, entry.fingerprint))
        return True

    def select(self, names):
        """The names and structs of those of these groups that exist, or of all for None."""
        cdef StateList states = every_state(self) if names is None else named_states(self, names)
        cdef int64_t[::1] starts = np.empty(states.size, np.int64)
        cdef const uint8_t* name
        cdef Py_ssize_t row
        cdef Output out
        open_output(&out)
        with nogil:
            for row in range(states.size):
                name = name_of(self, entry_of(states.states[row]))
                starts[row] = out.buffer.size
                write_raw(&out, name, record_size(name))
        return Names(finish_output(&out), starts), states

    def held_bytes(self):
        """Exact after `measure`."""
        cdef size_t place
        cdef int64_t held = sizeof(self.parts)
        for place in range(SHARDS):
            held += shard_bytes(&self.parts[place].shard) + self.parts[place].held
        return held

    def measure(self):
        cdef size_t place
        with nogil:
            for place in range(SHARDS):
                measure_part(self, &self.parts[place])
        self.unmeasured_rows = 0


def take_states(StateList states not None, const int64_t[::1] rows not None):
    cdef StateList taken = StateList.__new__(StateList, rows.shape[0])
    cdef Py_ssize_t i
    for i in range(rows.shape[0]):
        taken.states[i] = states.states[rows[i]]
    return taken
