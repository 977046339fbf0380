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
from streamsketch._native.machine cimport allocate, release
from streamsketch._native.status cimport MISSING, NO_MEMORY, OK, OVERFLOW, Status
from streamsketch._readers.columns.column cimport Column, fetch_row

from .finding cimport RECENT_GROUPS, Fault, Recent, find_states, forget, number_groups
from .group_table cimport SHARDS, GroupTable, Part, state_of, total_of
from .names cimport GROUP_SEEDS
from .shard cimport Entry, entry_at
from .spans cimport SKIPPED, Span, deal_into_runs, prefetch_span, sort_by_shard, span_within

import numpy as np

cdef enum:
    # A slice, before and after sorting, takes 40 bytes a row and should stay in the second cache.
    SLICE_ROWS = 8 * BLOCK
    # From this many rows for each group on, sorting them into runs beats scattering them.
    RUN_WORTH_SORTING = 4

SHARD_COUNT = SHARDS

cdef Fault NO_FAULT = Fault(OK, 0)
# Stands in for rows that were not kept. Only a lack of memory is then blamed on one.
cdef uint32_t FIRST_ROWS[BLOCK]
cdef int64_t ONES[BLOCK]
ONES[:] = [1 for _ in range(BLOCK)]


cdef object room_for(size_t size):
    # NumPy asks for huge pages, which spares a fault for every 200 rows.
    return np.empty((3, size + 1), np.uint64)


cdef Span span_in(uint64_t[:, ::1] memory, size_t size):
    """`memory` is from `room_for(size)`."""
    return Span(&memory[0, 0], &memory[1, 0], <uint32_t*>&memory[2, 0], size)


cdef Recent* new_cache() except NULL:
    cdef Recent* recent = <Recent*>allocate(RECENT_GROUPS * sizeof(Recent))
    if recent == NULL:
        raise MemoryError
    forget(recent)
    return recent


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
    # The table's `changes` when the chunk was made.
    cdef size_t change
    cdef bint is_counted[SHARDS]
    # Moving each key's row along with it doubles the time of sorting keys into runs.
    cdef bint needs_rows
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
        self.change = table.changes
        self.by, self.keys, self.weight_column = by, keys, weights
        self.screens = screens and self.kernel.keeps_keys and keys.fallible
        self.needs_rows = (
            weights is not None
            or (self.kernel.keeps_keys and not keys.all_int64)
            or table.mass + by.length >= self.kernel.mass_limit
        )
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
            # Sorting would otherwise wait for each line that it writes to.
            prefetch_span(span_within(self.hashed, first + done, count))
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
        """Count at most BLOCK rows of any groups. The span is used up."""
        cdef uint32_t numbers[BLOCK]
        cdef void* states[BLOCK]
        cdef int64_t weights[BLOCK]
        cdef size_t i, size = span.size
        cdef uint32_t marks = 0
        cdef Py_ssize_t counted
        cdef Block block
        cdef Fault fault = number_groups(self.table, self.by, span, recent, numbers)
        if fault.status == OK:
            fault = find_states(self.table, span, numbers, states)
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
        if self.kernel.has_total:
            # Without a copy to undo it by, the total must match what memory allowed to be counted.
            for i in range(counted, size):
                total[0] -= block.weights[i]
        return NO_FAULT if counted == block.size else Fault(block.fault, rows[counted])

    cdef Fault count_runs(self, Part* part, Span runs, const uint32_t* ends) noexcept nogil:
        cdef size_t number, size, start = 0
        cdef const uint32_t* rows
        cdef Fault fault
        for number in range(part.shard.count):
            while start < ends[number]:
                size = min(ends[number] - start, <size_t>BLOCK)
                rows = &FIRST_ROWS[0] if runs.rows == NULL else runs.rows + start
                fault = self.count_run(part, number, runs.keys + start, rows, size)
                if fault.status != OK:
                    return fault
                start += size
        return NO_FAULT

    cdef Fault number_shard(self, size_t shard, Recent* recent, uint32_t* numbers) noexcept nogil:
        cdef Py_ssize_t number
        cdef Span span
        cdef Fault fault
        for number in range(self.slices):
            span = self.shard_span(number, shard)
            if number + 1 < self.slices:
                prefetch_span(self.shard_span(number + 1, shard))
            fault = number_groups(self.table, self.by, span, recent, numbers)
            if fault.status != OK:
                return fault
            numbers += span.size
        return NO_FAULT

    cdef void sort_shard(self, size_t shard, const uint32_t* numbers, uint32_t* places,
                         Span runs) noexcept nogil:
        """`places` has a zero for each group, and then says where each one's run ends."""
        cdef const uint32_t* next_numbers = numbers
        cdef Py_ssize_t number
        cdef uint32_t start = 0
        cdef size_t i
        cdef Span span
        for number in range(self.slices):
            span = self.shard_span(number, shard)
            for i in range(span.size):
                places[next_numbers[i]] += span.rows[i] < SKIPPED
            next_numbers += span.size
        for i in range(self.table.parts[shard].shard.count):
            start, places[i] = start + places[i], start
        for number in range(self.slices):
            span = self.shard_span(number, shard)
            deal_into_runs(span, numbers, places, runs)
            numbers += span.size

    cdef Fault count_singly(self, size_t shard, const uint32_t* numbers) noexcept nogil:
        cdef Part* part = &self.table.parts[shard]
        cdef Py_ssize_t number
        cdef size_t i
        cdef Span span
        cdef Fault fault
        for number in range(self.slices):
            span = self.shard_span(number, shard)
            for i in range(span.size):
                if span.rows[i] < SKIPPED:
                    fault = self.count_run(part, numbers[i], span.keys + i, span.rows + i, 1)
                    if fault.status != OK:
                        return fault
            numbers += span.size
        return NO_FAULT

    cdef Fault scatter_shard(self, size_t shard, Recent* recent) noexcept nogil:
        cdef Py_ssize_t number
        cdef Span span, block
        cdef Fault fault
        for number in range(self.slices):
            span = self.shard_span(number, shard)
            while span.size:
                block = span_within(span, 0, min(span.size, <size_t>BLOCK))
                fault = self.scatter_block(block, recent)
                if fault.status != OK:
                    return fault
                span = span_within(span, block.size, span.size - block.size)
        return NO_FAULT

    cdef Fault visit_shard(self, size_t shard, size_t size, Recent* recent, bint counts) except *:
        cdef Part* part = &self.table.parts[shard]
        cdef uint32_t[::1] numbers, ends
        cdef Span runs
        cdef Fault fault
        if counts and self.kernel._scatters and size < RUN_WORTH_SORTING * part.shard.count:
            with nogil:
                return self.scatter_shard(shard, recent)
        numbers = np.empty(size, np.uint32)
        with nogil:
            fault = self.number_shard(shard, recent, &numbers[0])
            if fault.status != OK or not counts:
                return fault
            # With more groups than rows, sorting would cost more than its few runs save.
            if part.shard.count > size:
                return self.count_singly(shard, &numbers[0])
        memory, ends = room_for(size), np.zeros(part.shard.count, np.uint32)
        runs = span_in(memory, size)
        if not self.needs_rows:
            runs.rows = NULL
        with nogil:
            self.sort_shard(shard, &numbers[0], &ends[0], runs)
            return self.count_runs(part, runs, &ends[0])

    def count_shard(self, size_t shard, bint counts=True):
        """Count a shard's rows; or only add their groups, so that counting cannot fail on one."""
        cdef Py_ssize_t number
        cdef size_t size = 0
        cdef Recent* recent
        for number in range(self.slices):
            size += self.shard_span(number, shard).size
        if size == 0 or self.is_counted[shard] or self.change != self.table.changes:
            return
        recent = new_cache()
        self.is_counted[shard] = counts
        self.table.workers += 1
        try:
            self.note(self.visit_shard(shard, size, recent, counts))
        finally:
            self.table.workers -= 1
            release(recent)

    def count_for_good(self, share_out):
        """Count with no copies to undo it by. If Ctrl-C stops `share_out`, finish all the same."""
        self.table.is_committed = True
        try:
            share_out()
        finally:
            for shard in range(SHARDS):
                self.count_shard(shard)

    def count_in_order(self):
        """Read and count every row on this thread, for a sketch that `scatters`."""
        cdef uint64_t groups[BLOCK]
        cdef uint64_t keys[BLOCK]
        cdef uint32_t rows[BLOCK]
        cdef Span span = Span(&groups[0], &keys[0], &rows[0], 0)
        cdef Fault fault = NO_FAULT
        cdef Py_ssize_t start = 0
        if self.change != self.table.changes:
            return
        cdef Recent* recent = new_cache()
        self.table.workers += 1
        with nogil:
            while start < self.by.length and fault.status == OK:
                span.size = min(self.by.length - start, BLOCK)
                fault = self.read_block(start, span)
                if fault.status == OK:
                    fault = self.scatter_block(span, recent)
                start += span.size
        self.table.workers -= 1
        release(recent)
        self.note(fault)
