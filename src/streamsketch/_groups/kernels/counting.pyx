"""Counting the rows of a table in their groups' structs.

Rows are hashed a slice at a time, and each slice is sorted by shard. One thread then takes all of
a shard's rows, in their order, so threads share nothing and no result depends on their number. It
sorts them by group, and hands each group's run to the sketch's own `absorb_into`. A sketch that
`scatters` takes rows of many groups at once instead, and on one thread needs no sorting at all.
"""

cimport cython
from libc.stdint cimport INT64_MAX, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memset

from streamsketch._engine.bookkeeping cimport screen
from streamsketch._engine.struct_kernel cimport StructKernel
from streamsketch._native.block cimport BLOCK, Block, Weight
from streamsketch._native.machine cimport allocate, prefetch, release
from streamsketch._native.status cimport MISSING, NO_MEMORY, OK, OVERFLOW, Status
from streamsketch._readers.columns.column cimport Column, fetch_row

from .group_table cimport SHARDS, GroupTable, Part, group_count_of, shard_number, state_of, total_of
from .names cimport GROUP_SEEDS
from .shard cimport Entry, Shard, entry_at, find_entry, sort_by_number

import numpy as np

cdef enum:
    # A slice, before and after sorting, takes 40 bytes a row and should stay in the second cache.
    SLICE_ROWS = 8 * BLOCK
    # With more groups than this in a shard, its slots and entries compete for that cache.
    CACHED_GROUPS = 2048
    # Of 100 groups, about two share a place in a cache of this size.
    RECENT_GROUPS = 4096
    # From this many rows for each group on, sorting them into runs beats scattering them.
    RUN_WORTH_SORTING = 4
    # Marks a row whose key is missing or whose weight is zero. Its group exists all the same.
    SKIPPED = 1 << 30

SHARD_COUNT = SHARDS

cdef int64_t ONES[BLOCK]
ONES[:] = [1 for _ in range(BLOCK)]


# Hashed rows.
cdef struct Span:
    uint64_t* groups
    uint64_t* keys
    # Where each stands in the chunk, plus SKIPPED.
    uint32_t* rows
    size_t size


cdef struct Fault:
    Status status
    Py_ssize_t row


# A place in a cache of where groups' states are, which a fingerprint's low bits pick.
cdef struct Recent:
    uint64_t fingerprint
    void* state


cdef Fault NO_FAULT = Fault(OK, 0)


cdef inline void forget(Recent* recent) noexcept nogil:
    cdef size_t place
    for place in range(RECENT_GROUPS):
        # No fingerprint that picks this place.
        recent[place] = Recent(place + 1, NULL)


cdef inline Span span_within(Span span, size_t start, size_t size) noexcept nogil:
    return Span(span.groups + start, span.keys + start, span.rows + start, size)


cdef Span span_in(uint64_t[:, ::1] memory, size_t size):
    """`memory` is from `room_for(size)`."""
    return Span(&memory[0, 0], &memory[1, 0], <uint32_t*>&memory[2, 0], size)


cdef object room_for(size_t size):
    # NumPy asks for huge pages, which spares a fault for every 200 rows.
    return np.empty((3, size + 1), np.uint64)


cdef void sort_by_shard(Span span, Span target, uint32_t* starts) noexcept nogil:
    """Shard s then has places `starts[s]` to `starts[s + 1]` of `target`."""
    cdef uint32_t places[SHARDS]
    cdef size_t i, shard, place
    memset(places, 0, sizeof(places))
    for i in range(span.size):
        places[shard_number(span.groups[i])] += 1
    starts[0] = 0
    for shard in range(SHARDS):
        starts[shard + 1] = starts[shard] + places[shard]
        places[shard] = starts[shard]
    for i in range(span.size):
        shard = shard_number(span.groups[i])
        place = places[shard]
        places[shard] += 1
        target.groups[place] = span.groups[i]
        target.keys[place] = span.keys[i]
        target.rows[place] = span.rows[i]


cdef inline Entry* first_guess(const Shard* shard, uint64_t fingerprint,
                               uint32_t* number) noexcept nogil:
    """The entry in the group's first slot, or any entry if that is free. The shard has one."""
    cdef uint32_t slot = shard.slots[fingerprint & (shard.slot_count - 1)]
    number[0] = slot - (slot > 0)
    return entry_at(shard, number[0])


cdef void prefetch_groups(const Part* parts, Span span) noexcept nogil:
    """Ask for every slot, then for every entry, so that the misses overlap."""
    cdef const Shard* shard
    cdef const char* entry
    cdef size_t i
    cdef uint32_t number
    for i in range(span.size):
        shard = &parts[shard_number(span.groups[i])].shard
        if shard.count:
            prefetch(shard.slots + (span.groups[i] & (shard.slot_count - 1)))
    for i in range(span.size):
        shard = &parts[shard_number(span.groups[i])].shard
        if shard.count:
            entry = <const char*>first_guess(shard, span.groups[i], &number)
            prefetch(entry)
            prefetch(entry + shard.stride - 1)


@cython.final
cdef class Chunk:
    """Columns that start at the same row, on their way into a table. `by` has nothing missing.

    With `screens`, keys that a sketch could fail to keep are found as they are read.
    """

    cdef GroupTable table
    cdef StructKernel kernel
    cdef Column by
    cdef Column keys
    cdef Column weight_column
    cdef bint screens
    cdef int64_t[::1] weights
    # The slices after `sort_by_shard`, and each one's `starts`.
    cdef Span hashed
    cdef object hashed_memory
    cdef uint32_t[:, ::1] starts
    cdef readonly Py_ssize_t slices
    # Threads add to it, so it is a list.
    cdef list faults

    def __cinit__(self, GroupTable table not None, Column by not None, Column keys not None,
                  Column weights, bint screens):
        if keys.length != by.length or by.length >= SKIPPED:
            raise ValueError("the columns of a chunk must be short, and of one length")
        self.table, self.kernel = table, table.kernel
        self.by, self.keys, self.weight_column = by, keys, weights
        self.screens = screens and self.kernel.keeps_keys and keys.fallible
        self.slices = (by.length + SLICE_ROWS - 1) // SLICE_ROWS
        self.weights = np.zeros(0 if weights is None else by.length, np.int64)
        self.faults = []

    @property
    def fault(self):
        """The first row that could not be counted, and its status; or None."""
        return min(self.faults, default=None)

    @property
    def mass(self):
        """The sum of the weights that have been read."""
        if self.weight_column is None:
            return self.by.length
        return np.sum(self.weights, dtype=np.float64)

    cdef int note(self, Fault fault) except -1:
        if fault.status != OK:
            self.faults.append((fault.row, fault.status))
        return 0

    # Reading.

    cdef Fault read_block(self, Py_ssize_t start, Span span) noexcept nogil:
        cdef uint8_t group_status[BLOCK]
        cdef uint8_t key_status[BLOCK]
        cdef uint8_t weight_status[BLOCK]
        cdef uint8_t unusual = self.weight_column is not None
        cdef int64_t* weights = &self.weights[start] if unusual else NULL
        cdef size_t i
        memset(group_status, OK, span.size)
        memset(key_status, OK, span.size)
        self.by.hash_rows(start, span.size, &GROUP_SEEDS, span.groups, group_status)
        self.keys.hash_rows(start, span.size, &self.kernel.seeds, span.keys, key_status)
        if self.screens:
            screen(self.keys, start, span.size, -1, key_status)
        if weights != NULL:
            self.kernel.weigh(self.weight_column, start, span.size, <Weight*>weights, weight_status)
        for i in range(span.size):
            span.rows[i] = <uint32_t>(start + i)
        for i in range(span.size):
            unusual |= group_status[i] | key_status[i]
        for i in range(span.size if unusual else 0):
            if group_status[i] or key_status[i] > MISSING:
                return Fault(<Status>(group_status[i] or key_status[i]), start + i)
            if weights != NULL:
                if key_status[i] == MISSING:
                    weights[i] = 0
                elif weight_status[i]:
                    return Fault(<Status>weight_status[i], start + i)
            if key_status[i] == MISSING or (weights != NULL and weights[i] == 0):
                span.rows[i] |= SKIPPED
        return NO_FAULT

    cdef Fault read_slice(self, Py_ssize_t number, Span scratch) noexcept nogil:
        cdef size_t done = 0, first = number * SLICE_ROWS
        cdef size_t count, size = min(self.by.length - first, <size_t>SLICE_ROWS)
        cdef Fault fault
        while done < size:
            count = min(size - done, <size_t>BLOCK)
            fault = self.read_block(first + done, span_within(scratch, done, count))
            if fault.status != OK:
                return fault
            done += count
        sort_by_shard(span_within(scratch, 0, size), span_within(self.hashed, first, size),
                      &self.starts[number, 0])
        return NO_FAULT

    def set_aside_room(self):
        """Call it once, before `read_slices`."""
        self.starts = np.zeros((self.slices, SHARDS + 1), np.uint32)
        self.hashed_memory = room_for(self.by.length)
        self.hashed = span_in(self.hashed_memory, self.by.length)

    def read_slices(self, Py_ssize_t first, Py_ssize_t last):
        cdef Fault fault = NO_FAULT
        cdef size_t size = min(self.by.length, SLICE_ROWS)
        memory = room_for(size)
        cdef Span scratch = span_in(memory, size)
        with nogil:
            while first < min(last, self.slices) and fault.status == OK:
                fault = self.read_slice(first, scratch)
                first += 1
        self.note(fault)

    cdef inline Span shard_span(self, Py_ssize_t number, size_t shard) noexcept nogil:
        cdef const uint32_t* starts = &self.starts[number, shard]
        return span_within(self.hashed, number * SLICE_ROWS + starts[0], starts[1] - starts[0])

    # Finding groups.

    cdef Fault number_groups(self, Span span, uint32_t* numbers) noexcept nogil:
        """Each of at most BLOCK rows' place in its shard. New groups are added."""
        cdef Part* parts = self.table.parts
        cdef Part* part
        cdef Py_ssize_t number
        cdef Status status = OK
        cdef size_t i
        if span.size and parts[shard_number(span.groups[0])].shard.count > CACHED_GROUPS:
            prefetch_groups(parts, span)
        for i in range(span.size):
            part = &parts[shard_number(span.groups[i])]
            number = find_entry(&part.shard, span.groups[i])
            if number < 0:
                number = self.table.add_group(
                    part, span.groups[i], self.by, span.rows[i] & ~SKIPPED, &status
                )
                if number < 0:
                    return Fault(status, span.rows[i] & ~SKIPPED)
            numbers[i] = <uint32_t>number
        return NO_FAULT

    cdef Fault find_states(self, Span span, void** states) noexcept nogil:
        """The same, for each row's state, which is saved if it must be."""
        cdef uint32_t numbers[BLOCK]
        cdef Part* part
        cdef Entry* entry
        cdef size_t i
        cdef Fault fault = self.number_groups(span, numbers)
        for i in range(span.size if fault.status == OK else 0):
            part = &self.table.parts[shard_number(span.groups[i])]
            entry = entry_at(&part.shard, numbers[i])
            states[i] = state_of(entry)
            if self.table.saves and not self.table.save(part, entry):
                return Fault(NO_MEMORY, span.rows[i] & ~SKIPPED)
        return fault

    cdef Fault recall_states(self, Span span, void** states, Recent* recent) noexcept nogil:
        """`find_states` for few groups, most of which were in the blocks before."""
        cdef uint64_t groups[BLOCK]
        cdef uint32_t rows[BLOCK]
        cdef uint32_t places[BLOCK]
        cdef void* found[BLOCK]
        cdef Span unknown = Span(&groups[0], NULL, &rows[0], 0)
        cdef size_t i, group_count = group_count_of(self.table)
        cdef Recent* known
        cdef Fault fault
        for i in range(span.size):
            known = &recent[span.groups[i] % RECENT_GROUPS]
            states[i] = known.state
            if known.fingerprint != span.groups[i]:
                groups[unknown.size], rows[unknown.size] = span.groups[i], span.rows[i]
                places[unknown.size] = <uint32_t>i
                unknown.size += 1
        fault = self.find_states(unknown, found)
        if fault.status != OK:
            return fault
        if group_count_of(self.table) != group_count:
            # Adding a group may have moved the others.
            forget(recent)
            return self.find_states(span, states)
        for i in range(unknown.size):
            states[places[i]] = found[i]
            recent[groups[i] % RECENT_GROUPS] = Recent(groups[i], found[i])
        return NO_FAULT

    # Counting.

    cdef inline Block block_of(self, const uint64_t* keys, const uint32_t* rows, size_t size,
                               int64_t* weights) noexcept nogil:
        cdef Block block
        cdef size_t i
        block.size, block.fingerprints, block.rows = size, keys, rows
        block.unit = self.weight_column is None
        for i in range(0 if block.unit else size):
            weights[i] = self.weights[rows[i]]
        block.weights = &ONES[0] if block.unit else weights
        block.reals = <const double*>block.weights
        block.deletions = block.careful = False
        block.all_int64 = self.keys.all_int64
        block.fetch, block.source, block.start = fetch_row, <void*>self.keys, 0
        block.fault = NO_MEMORY
        return block

    cdef Fault scatter_block(self, Span span, Recent* recent) noexcept nogil:
        """Count at most BLOCK rows of any groups. The span is used up; `recent` may be NULL."""
        cdef void* states[BLOCK]
        cdef int64_t weights[BLOCK]
        cdef size_t i, size = span.size
        cdef uint32_t marks = 0
        cdef Py_ssize_t counted
        cdef Block block
        cdef Fault fault
        if recent == NULL:
            fault = self.find_states(span, states)
        else:
            fault = self.recall_states(span, states, recent)
        if fault.status != OK:
            return fault
        for i in range(size):
            marks |= span.rows[i]
        if marks & SKIPPED:
            size = 0
            for i in range(span.size):
                states[size], span.keys[size] = states[i], span.keys[i]
                span.rows[size] = span.rows[i]
                size += span.rows[i] < SKIPPED
        block = self.block_of(span.keys, span.rows, size, weights)
        counted = self.kernel.absorb_each(states, &block) if size else 0
        return NO_FAULT if counted == block.size else Fault(block.fault, span.rows[counted])

    cdef Fault count_run(self, Part* part, size_t number, const uint64_t* keys,
                         const uint32_t* rows, size_t size) noexcept nogil:
        """Count at most BLOCK rows of one group."""
        cdef int64_t weights[BLOCK]
        cdef Entry* entry = entry_at(&part.shard, number)
        cdef Block block = self.block_of(keys, rows, size, weights)
        cdef int64_t* total = total_of(entry, part.shard.stride)
        cdef Py_ssize_t counted
        cdef size_t i
        if self.table.saves and not self.table.save(part, entry):
            return Fault(NO_MEMORY, rows[0])
        if self.kernel.has_total and block.unit and total[0] <= INT64_MAX - BLOCK:
            total[0] += size
        elif self.kernel.has_total:
            for i in range(size):
                if block.weights[i] > INT64_MAX - total[0]:
                    return Fault(OVERFLOW, rows[i])
                total[0] += block.weights[i]
        part.held -= self.kernel.state_bytes(state_of(entry))
        counted = self.kernel.absorb_into(state_of(entry), &block)
        part.held += self.kernel.state_bytes(state_of(entry))
        return NO_FAULT if counted == block.size else Fault(block.fault, rows[counted])

    cdef Fault count_runs(self, Part* part, Span span, const uint32_t* numbers,
                          const uint32_t* order) noexcept nogil:
        """Count one shard's rows, taken in this order, a run of one group at a time."""
        cdef uint64_t keys[BLOCK]
        cdef uint32_t rows[BLOCK]
        cdef size_t size, number, i = 0
        cdef Fault fault = NO_FAULT
        while i < span.size and fault.status == OK:
            number, size = numbers[order[i]], 0
            while i < span.size and numbers[order[i]] == number and size < BLOCK:
                keys[size], rows[size] = span.keys[order[i]], span.rows[order[i]]
                size += rows[size] < SKIPPED
                i += 1
            if size:
                fault = self.count_run(part, number, keys, rows, size)
        return fault

    cdef Fault sort_and_count(self, size_t shard, Span rows, uint32_t* numbers) noexcept nogil:
        """`rows` has room for the shard's rows, and `numbers` for three times as many."""
        cdef Part* part = &self.table.parts[shard]
        cdef uint32_t* order = numbers + rows.size
        cdef size_t i, start, count, size = 0
        cdef Py_ssize_t number
        cdef Span span
        cdef Fault fault
        for number in range(self.slices):
            span = self.shard_span(number, shard)
            for i in range(span.size):
                rows.keys[size + i], rows.rows[size + i] = span.keys[i], span.rows[i]
            start = 0
            while start < span.size:
                count = min(span.size - start, <size_t>BLOCK)
                fault = self.number_groups(span_within(span, start, count), numbers + size + start)
                if fault.status != OK:
                    return fault
                start += count
            size += span.size
        if part.shard.count <= size:
            sort_by_number(numbers, size, order + size, part.shard.count, order)
        else:
            # With more groups than rows, sorting would cost more than its few runs save.
            for i in range(size):
                order[i] = <uint32_t>i
        return self.count_runs(part, rows, numbers, order)

    cdef Fault visit_shard(self, size_t shard, bint counts) noexcept nogil:
        """Add the groups of a shard's rows, and if it `counts`, scatter the rows too."""
        cdef uint32_t numbers[BLOCK]
        cdef Py_ssize_t number
        cdef Span span, block
        cdef Fault fault
        for number in range(self.slices):
            span = self.shard_span(number, shard)
            while span.size:
                block = span_within(span, 0, min(span.size, <size_t>BLOCK))
                if counts:
                    fault = self.scatter_block(block, NULL)
                else:
                    fault = self.number_groups(block, numbers)
                if fault.status != OK:
                    return fault
                span = span_within(span, block.size, span.size - block.size)
        return NO_FAULT

    def add_groups(self, size_t shard):
        """Add a shard's new groups, so that counting cannot fail on a name."""
        cdef Fault fault
        with nogil:
            fault = self.visit_shard(shard, False)
        self.note(fault)

    def count_shard(self, size_t shard):
        cdef Py_ssize_t number
        cdef size_t size = 0
        cdef uint32_t[::1] numbers
        cdef Span rows
        cdef Fault fault
        for number in range(self.slices):
            size += self.shard_span(number, shard).size
        if size == 0:
            return
        groups = self.table.parts[shard].shard.count
        if self.kernel._scatters and size < RUN_WORTH_SORTING * groups:
            with nogil:
                fault = self.visit_shard(shard, True)
        else:
            memory = room_for(size)
            rows = span_in(memory, size)
            numbers = np.empty(3 * size, np.uint32)
            with nogil:
                fault = self.sort_and_count(shard, rows, &numbers[0])
        self.note(fault)

    def count_in_order(self):
        """Read and count every row on this thread, for a sketch that `scatters`."""
        cdef uint64_t groups[BLOCK]
        cdef uint64_t keys[BLOCK]
        cdef uint32_t rows[BLOCK]
        cdef Span span = Span(&groups[0], &keys[0], &rows[0], 0)
        cdef Fault fault = NO_FAULT
        cdef Py_ssize_t start = 0
        cdef Recent* recent = <Recent*>allocate(RECENT_GROUPS * sizeof(Recent))
        with nogil:
            if recent != NULL:
                forget(recent)
            while start < self.by.length and fault.status == OK:
                span.size = min(self.by.length - start, BLOCK)
                fault = self.read_block(start, span)
                if fault.status == OK:
                    fault = self.scatter_block(span, recent)
                start += span.size
        release(recent)
        self.note(fault)
