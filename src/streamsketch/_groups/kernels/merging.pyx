"""Merging structs and stored sketches into their groups, and storing the groups' structs.

The two merges give None, or the row at which they stopped and its status. They also stop, with
the status OK, after a row that took the table past `limit` bytes.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport INT64_MAX, UINT64_MAX, int64_t, uint8_t, uint64_t
from libc.string cimport memset

from streamsketch._engine.struct_kernel cimport StateList, StructKernel
from streamsketch._native.binary cimport (
    Input,
    Output,
    bytes_left,
    check_input,
    close_output,
    finish_output,
    is_sound,
    open_input,
    open_output,
    read_span,
    read_unsigned,
    require,
    write_raw,
    write_unsigned,
)
from streamsketch._native.block cimport BLOCK
from streamsketch._native.machine cimport allocate, release
from streamsketch._native.records cimport (
    BYTES,
    TUPLE,
    Buffer,
    close_buffer,
    open_buffer,
    read_header,
    record_size,
)
from streamsketch._native.status cimport KEY_MALFORMED, MISSING, NO_MEMORY, OK, OVERFLOW, Status
from streamsketch._native.stored_records cimport read_record
from streamsketch._readers.columns.column cimport Column

from .group_table cimport GroupTable, Part, entry_of, shard_number, state_of, total_in, total_of
from .names cimport GROUP_SEEDS, Names
from .shard cimport Entry, entry_at, shard_bytes

import numpy as np


cdef Status merge_row(GroupTable table, uint64_t fingerprint, Column by, Py_ssize_t row,
                      const void* state, int64_t total, int64_t* room) noexcept nogil:
    """`room` goes down by the bytes that the table gains."""
    cdef Part* part = &table.parts[shard_number(fingerprint)]
    cdef int64_t before = shard_bytes(&part.shard) + part.held
    cdef Status status = OK
    cdef Py_ssize_t number = table.add_group(part, fingerprint, by, row, &status)
    cdef Entry* entry
    if number < 0:
        return status
    entry = entry_at(&part.shard, number)
    if total > INT64_MAX - total_in(table, entry):
        return OVERFLOW
    if table.saves and not table.save(part, entry):
        return NO_MEMORY
    part.held -= table.kernel.state_bytes(state_of(entry))
    if not table.kernel.merge_state(state_of(entry), state):
        status = NO_MEMORY
    elif table.kernel.has_total:
        total_of(entry, part.shard.stride)[0] += total
        table.mass = max(table.mass, <double>total_in(table, entry))
    part.held += table.kernel.state_bytes(state_of(entry))
    room[0] -= <int64_t>shard_bytes(&part.shard) + part.held - before
    return status


cdef Status merge_record(GroupTable table, uint64_t fingerprint, Column by, Py_ssize_t row,
                         const uint8_t* record, void* scratch, int64_t* room) noexcept nogil:
    cdef size_t size
    cdef const uint8_t* stored = read_header(record, &size)
    cdef Status status = KEY_MALFORMED
    cdef int64_t total
    cdef Input data
    if record[0] != BYTES:
        return status
    open_input(&data, stored, size)
    table.kernel.open_state(scratch)
    total = table.kernel.read_stored(scratch, &data)
    if is_sound(&data):
        status = merge_row(table, fingerprint, by, row, scratch, total, room)
    table.kernel.close_state(scratch)
    return NO_MEMORY if data.no_memory else status


cdef object merge_rows(GroupTable table, Column by, StateList states, Column stored, int64_t limit):
    """From `states`, or if that is None from `stored`."""
    cdef uint64_t fingerprints[BLOCK]
    cdef uint8_t faults[BLOCK]
    cdef Py_ssize_t i, row = 0, count, start
    cdef int64_t room = limit - table.held_bytes()
    cdef Status status = OK
    cdef Buffer record
    cdef void* scratch = allocate(table.kernel.state_size)
    if scratch == NULL:
        raise MemoryError
    open_buffer(&record)
    try:
        for start in range(0, by.length, BLOCK):
            count = min(by.length - start, BLOCK)
            with nogil:
                memset(faults, OK, count)
                by.hash_rows(start, count, &GROUP_SEEDS, fingerprints, faults)
                for i in range(count):
                    row, record.size, status = start + i, 0, <Status>faults[i]
                    if status == OK and states is not None:
                        status = merge_row(table, fingerprints[i], by, row, states.states[row],
                                           total_in(table, entry_of(states.states[row])), &room)
                    elif status == OK:
                        status = stored.encode(row, &record)
                        if status == OK:
                            status = merge_record(table, fingerprints[i], by, row, record.data,
                                                  scratch, &room)
                    if status > MISSING or room < 0:
                        break
            if status > MISSING or room < 0:
                return row, status if status > MISSING else OK
            PyErr_CheckSignals()
    finally:
        close_buffer(&record)
        release(scratch)


def merge_states(GroupTable table not None, Column by not None, StateList states not None, limit):
    """The structs are those of another table, whose kernel can be merged with this one's."""
    return merge_rows(table, by, states, None, min(limit, INT64_MAX))


def merge_stored(GroupTable table not None, Column by not None, Column stored not None, limit):
    return merge_rows(table, by, None, stored, min(limit, INT64_MAX))


def stored_states(GroupTable table not None, StateList states not None):
    """Each struct as its sketch's `to_bytes` would give it."""
    cdef StructKernel kernel = table.kernel
    cdef list stored = []
    cdef Py_ssize_t row
    cdef Output out
    open_output(&out)
    try:
        for row in range(states.size):
            out.buffer.size = 0
            kernel.write_stored(states.states[row], total_in(table, entry_of(states.states[row])),
                                &out)
            if out.no_memory:
                raise MemoryError("no memory is left for a stored sketch")
            stored.append((<char*>out.buffer.data)[:out.buffer.size])
            PyErr_CheckSignals()
    finally:
        close_output(&out)
    return stored


def write_groups(Names names not None, list stored not None):
    """Each name, followed by its stored sketch as a record of bytes."""
    cdef Py_ssize_t row
    cdef bytes sketch
    cdef Output out
    open_output(&out)
    for row, sketch in enumerate(stored):
        write_raw(&out, names.at(row), record_size(names.at(row)))
        write_unsigned(&out, BYTES)
        write_unsigned(&out, len(sketch))
        write_raw(&out, <const char*>sketch, len(sketch))
    return finish_output(&out)


def read_groups(reader, Py_ssize_t count, size_t width):
    """The inverse, for names of `width` columns and no more groups than there are bytes left."""
    cdef bytes whole = reader.data
    cdef const uint8_t* first = whole
    cdef int64_t[:, ::1] starts = np.empty((2, count), np.int64)
    cdef const uint8_t* name
    cdef Py_ssize_t row
    cdef size_t size
    cdef Input data
    open_input(&data, first + <Py_ssize_t>reader.position, reader.left)
    for row in range(count):
        starts[0, row] = data.next - first
        name = read_record(&data, &size, False)
        if name == NULL:
            break
        read_header(name, &size)
        require(&data, width == 1 or (name[0] == TUPLE and size == width),
                "a group does not have a value for each name")
        starts[1, row] = data.next - first
        require(&data, read_unsigned(&data, BYTES) == BYTES, "a group has no stored sketch")
        read_span(&data, read_unsigned(&data, UINT64_MAX), 1)
    require(&data, bytes_left(&data) == 0, "bytes are left over at its end")
    check_input(&data)
    return Names(whole, starts[0]), Names(whole, starts[1])
