"""Misra-Gries and Space-Saving: counters in a chained hash table, the least of them replaced.

Misra-Gries lowers every counter by raising a floor under them. A counter at the floor is free,
but stays in the table until its place is needed, so the two differ only in how a key is admitted.
"""

cimport cython
from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memset

from streamsketch._engine.kernel cimport Kernel
from streamsketch._native.block cimport BLOCK, Block, Weight, fetch_key, row_of
from streamsketch._native.machine cimport allocate_zeros, inlined, release
from streamsketch._native.mixing cimport Seeds, expand_seed, unscramble
from streamsketch._native.records cimport (
    INTEGER,
    Buffer,
    close_buffer,
    fingerprint_record,
    open_buffer,
    put_word,
)
from streamsketch._native.status cimport KEY_MALFORMED, OK, Status
from streamsketch._native.stored_key cimport (
    StoredKey,
    drop_key,
    store_record,
    record_bytes,
    extra_bytes_of,
)
from streamsketch._readers.columns.column cimport Column, fetch_row

from .minima cimport Counter, Node, list_minima, reset_minima

import os

import numpy as np

from streamsketch._engine import feeding
from streamsketch._core import refusals

# A counter's origin is one of these, or a row of the column that is being read.
cdef enum:
    IN_FINGERPRINT = -1
    ON_SHELF = -2

# Anyone can compute fingerprints, so a secret multiplier picks buckets. No result depends on it.
cdef uint64_t SALT = int.from_bytes(os.urandom(8), "little") | 1


def fingerprint_records(records, uint64_t seed):
    """The fingerprints of valid records."""
    cdef Seeds seeds
    cdef bytes record
    expand_seed(&seeds, seed)
    return np.array([fingerprint_record(&seeds, record) for record in records], np.uint64)


@cython.final
cdef class Shelf:
    """Numbered places for keys."""

    def __cinit__(self, Py_ssize_t size):
        self.keys = <StoredKey*>allocate_zeros(size, sizeof(StoredKey))
        if self.keys == NULL:
            raise MemoryError
        self.size = size
        self.nbytes = size * sizeof(StoredKey)

    def __dealloc__(self):
        cdef Py_ssize_t place
        if self.nbytes > self.size * sizeof(StoredKey):
            for place in range(self.size):
                drop_key(&self.keys[place])
        release(self.keys)

    cdef Status put(self, Py_ssize_t place, const uint8_t* record, size_t size) noexcept nogil:
        cdef StoredKey* key = &self.keys[place]
        self.nbytes -= extra_bytes_of(key)
        cdef Status status = store_record(key, record, size)
        self.nbytes += extra_bytes_of(key)
        return status


cdef Status shelve(FrequentKernel sketch, uint32_t place, const Block* block,
                   Py_ssize_t i) noexcept nogil:
    cdef Buffer buffer
    open_buffer(&buffer)
    cdef Status status = fetch_key(block, i, &buffer)
    if status == OK:
        status = sketch.shelf.put(place, buffer.data, buffer.size)
    close_buffer(&buffer)
    return status


cdef inline uint32_t* link_to(Counter* counters, uint32_t* link,
                              uint64_t fingerprint) noexcept nogil:
    """From a bucket, the link that holds the key's place, or else the 0 that ends the chain."""
    while link[0] and counters[link[0]].fingerprint != fingerprint:
        link = &counters[link[0]].link
    return link


cdef inline inlined count_block(FrequentKernel sketch, Block* block, Py_ssize_t* counted,
                                bint inherits, bint unit, bint whole) noexcept nogil:
    cdef Counter* counters = sketch.counters
    cdef uint32_t* buckets = sketch.buckets
    cdef const uint64_t* fingerprints = block.fingerprints
    cdef const uint32_t* queue = sketch.minima.next
    cdef uint64_t fingerprint, salt = SALT
    cdef int shift = sketch.shift
    cdef Py_ssize_t i, size = block.size
    cdef int64_t weight, base, level = sketch.minima.level
    cdef int32_t origin = IN_FINGERPRINT
    cdef uint32_t place
    cdef uint32_t* link
    cdef uint32_t* old
    cdef Counter* counter
    cdef bint full
    cdef Status status
    cdef uint32_t starts[BLOCK]
    # Hits cannot be predicted. With buckets found beforehand, a wrong guess shows sooner.
    for i in range(size):
        starts[i] = <uint32_t>((fingerprints[i] * salt) >> shift)
    counted[0] = size
    for i in range(size):
        fingerprint = fingerprints[i]
        weight = 1 if unit else block.weights[i]
        link = link_to(counters, &buckets[starts[i]], fingerprint)
        if link[0]:
            counters[link[0]].value += weight
            continue
        base = sketch.floor
        full = sketch.used == sketch.minima.size
        if full:
            while queue == sketch.minima.end or counters[queue[0]].value != level:
                if queue == sketch.minima.end:
                    list_minima(&sketch.minima, counters, sketch.keys_seen + i)
                    queue, level = sketch.minima.next, sketch.minima.level
                else:
                    queue += 1
            place = queue[0]
            if inherits:
                base = level
            elif base + weight <= level:
                sketch.floor = base + weight
                continue
        else:
            place = <uint32_t>sketch.used + 1
        if not whole:
            if sketch.first_row >= 0:
                origin = <int32_t>(block.start + row_of(block, i) - sketch.first_row)
            else:
                origin = ON_SHELF
                status = shelve(sketch, place, block, i)
                if status != OK:
                    block.fault, counted[0] = status, i
                    break
        counter = &counters[place]
        if full:
            queue += 1
            sketch.floor = level
            old = &buckets[(counter.fingerprint * salt) >> shift]
            while old[0] != place:
                old = &counters[old[0]].link
            old[0] = counter.link
            if link == &counter.link:
                link = old
        else:
            sketch.used += 1
        # At the end of its chain a newcomer does not slow the search for a frequent key.
        link[0] = place
        counter.fingerprint = fingerprint
        counter.value = base + weight
        counter.inherited = base
        counter.link = 0
        counter.origin = origin
    sketch.minima.next = queue
    sketch.keys_seen += size


cdef inline inlined count_as(FrequentKernel sketch, Block* block, Py_ssize_t* counted,
                             bint inherits) noexcept nogil:
    cdef bint whole = block.all_int64 or not sketch.keeps_keys
    if not block.unit:
        count_block(sketch, block, counted, inherits, False, whole)
    elif whole:
        count_block(sketch, block, counted, inherits, True, True)
    else:
        count_block(sketch, block, counted, inherits, True, False)


cdef object feed_then_copy(Kernel sketch, FrequentKernel keeper, Column keys, Py_ssize_t start,
                           Py_ssize_t stop, tuple rest):
    keeper.first_row = start
    try:
        mass = Kernel._feed(sketch, keys, start, stop, *rest)
        keeper.collect(keys)
    finally:
        keeper.first_row = -1
    return mass


cdef object feed_deferring(Kernel sketch, FrequentKernel keeper, Column keys, Py_ssize_t start,
                           Py_ssize_t stop, tuple rest):
    """Most admitted keys are soon evicted, so copy only those that are held after the last row.

    That copying can fail, which calls for a backup, which only a long column repays.
    """
    cdef bint is_long = sketch._held_bytes() <= 4 * (stop - start) <= INT32_MAX
    if keys.all_int64 or keys.holds_objects or not is_long:
        return Kernel._feed(sketch, keys, start, stop, *rest)
    return feeding.atomically(
        sketch, lambda: feed_then_copy(sketch, keeper, keys, start, stop, rest)
    )


cdef inline size_t table_bytes(FrequentKernel sketch) noexcept:
    cdef size_t each = sizeof(Counter) + sizeof(Node) + sizeof(uint32_t)
    return (sketch.minima.size + 1) * each + (sizeof(uint32_t) << (64 - sketch.shift))


cdef class FrequentKernel(Kernel):
    def __dealloc__(self):
        release(self.counters)

    def _allocate(self):
        cdef Py_ssize_t places = self.capacity + 1
        self.inherits = self._INHERITS
        self.keeps_keys = self._KEEPS_KEYS
        self.shift = 64 - self._bucket_bits
        self.minima.size = places - 1
        self.counters = <Counter*>allocate_zeros(1, table_bytes(self))
        if self.counters == NULL:
            raise MemoryError
        self.minima.heap = <Node*>(self.counters + places)
        self.minima.queue = <uint32_t*>(self.minima.heap + places)
        self.buckets = self.minima.queue + places
        reset_minima(&self.minima)
        self.shelf = Shelf(places if self.keeps_keys else 1)
        self.first_row = -1
        self.prepare(self._key_seed, 10 if places < 1 << 14 else 50)

    cdef Py_ssize_t absorb(self, Block* block) noexcept nogil:
        # No value can pass the total, which is checked already.
        cdef Py_ssize_t counted
        if self.inherits:
            count_as(self, block, &counted, True)
        else:
            count_as(self, block, &counted, False)
        return counted

    def _feed(self, Column keys not None, Py_ssize_t start, Py_ssize_t stop, *rest):
        return feed_deferring(self, self, keys, start, stop, rest)

    cdef int collect(self, Column keys) except -1:
        """Shelve the keys that were left in the column."""
        cdef Py_ssize_t place
        cdef Counter* counter
        cdef Status status = OK
        cdef Buffer buffer
        open_buffer(&buffer)
        for place in range(1, self.used + 1):
            counter = &self.counters[place]
            if counter.origin < 0:
                continue
            buffer.size = 0
            status = fetch_row(<void*>keys, self.first_row + counter.origin, &buffer)
            if status == OK and fingerprint_record(&self.seeds, buffer.data) != counter.fingerprint:
                status = KEY_MALFORMED
            if status == OK:
                status = self.shelf.put(place, buffer.data, buffer.size)
            if status != OK:
                break
            counter.origin = ON_SHELF
        close_buffer(&buffer)
        if status != OK:
            raise refusals.unreadable_key(status)
        return 0

    cdef uint32_t* find(self, uint64_t fingerprint) noexcept nogil:
        return link_to(self.counters, &self.buckets[fingerprint * SALT >> self.shift], fingerprint)

    cdef void answer(self, const uint64_t* fingerprints, Py_ssize_t count,
                     Weight* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef uint32_t place
        for i in range(count):
            place = self.find(fingerprints[i])[0]
            out[i].whole = self.counters[place].value if place else self.floor
            if not self.inherits:
                out[i].whole -= self.floor

    def _look_up(self, bytes record not None):
        cdef uint64_t fingerprint = fingerprint_record(&self.seeds, record)
        cdef uint32_t place = self.find(fingerprint)[0]
        cdef Weight count
        self.answer(&fingerprint, 1, &count)
        return count.whole, self.counters[place].inherited if place else self.floor, self.floor

    def _export(self):
        cdef Py_ssize_t place, size = 0
        cdef int64_t lowered = 0 if self.inherits else self.floor
        cdef const Counter* counter
        cdef Buffer buffer
        table = np.zeros((3, self.used), np.int64)
        cdef int64_t[:, ::1] columns = table
        records = []
        for place in range(1, self.used + 1):
            counter = &self.counters[place]
            if counter.value == lowered:
                continue
            columns[0, size] = <int64_t>counter.fingerprint
            columns[1, size] = counter.value - lowered
            columns[2, size] = counter.inherited if self.inherits else 0
            size += 1
            if counter.origin == ON_SHELF:
                records.append(record_bytes(&self.shelf.keys[place]))
            elif self.keeps_keys:
                open_buffer(&buffer)
                put_word(&buffer, INTEGER, <uint64_t>unscramble(&self.seeds, counter.fingerprint))
                records.append((<char*>buffer.data)[:buffer.size])
        return self._summary(self.floor, *table[:, :size], records)

    def _import(self, state):
        cdef const uint64_t[:] fingerprints = state.fingerprints
        cdef const int64_t[:] counts = state.counts
        cdef const int64_t[:] errors = state.errors
        cdef int64_t floor = state.floor
        cdef Py_ssize_t i
        cdef Counter* counter
        cdef bytes record
        cdef Shelf shelf = Shelf(self.shelf.size)
        for i, record in enumerate(state.records.tolist() if self.keeps_keys else ()):
            if shelf.put(i + 1, record, len(record)) != OK:
                raise MemoryError
        self.shelf = shelf
        self.floor = floor
        self.used = counts.shape[0]
        self.keys_seen = 0
        reset_minima(&self.minima)
        memset(self.buckets, 0, sizeof(uint32_t) << (64 - self.shift))
        for i in range(self.used):
            counter = &self.counters[i + 1]
            counter.fingerprint = fingerprints[i]
            counter.value = counts[i] if self.inherits else counts[i] + floor
            counter.inherited = errors[i]
            counter.link = 0
            counter.origin = ON_SHELF if self.keeps_keys else IN_FINGERPRINT
            self.find(fingerprints[i])[0] = <uint32_t>i + 1

    def _held_bytes(self):
        return table_bytes(self) + self.shelf.nbytes
