# The keys that a sketch can give back, taken apart.

from libc.stdint cimport uint8_t

from streamsketch._native.block cimport Block, fetch_key
from streamsketch._native.records cimport INTEGER, TEXT, Buffer, key_bytes_needed, read_header
from streamsketch._native.status cimport KEY_MALFORMED, OK, Status


# The numbers are those of `_turnstile.recovering.Kind`.
cdef enum Kind:
    SIGNED = 0
    # From 2^63 on.
    UNSIGNED = 1
    STRING = 2
    BINARY = 3


cdef struct Parts:
    Kind kind
    # Of an UNSIGNED key, its 8 bytes. A SIGNED one is known by its fingerprint.
    const uint8_t* payload
    # Zero for an integer.
    size_t size


cdef inline Status fetch_parts(const Block* block, Py_ssize_t i, size_t max_key_bytes,
                               Buffer* record, Parts* parts) noexcept nogil:
    """Key `i` of the block. Its payload lasts until `record` is used again."""
    parts.kind = SIGNED
    parts.payload = NULL
    parts.size = 0
    if block.all_int64:
        return OK
    record.size = 0
    cdef Status status = fetch_key(block, i, record)
    if status != OK:
        return status
    # The key was screened, but another thread may have written to its array since.
    if key_bytes_needed(record.data) > max_key_bytes:
        return KEY_MALFORMED
    parts.payload = read_header(record.data, &parts.size)
    if record.data[0] == INTEGER:
        parts.kind = SIGNED if parts.size == 8 else UNSIGNED
        parts.size = 0
    else:
        parts.kind = STRING if record.data[0] == TEXT else BINARY
    return OK
