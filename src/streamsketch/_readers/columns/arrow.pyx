"""Taking over Arrow's C structures from their capsules.

The structures are those of the Arrow C data and C stream interfaces. Each is moved out of its
capsule and released exactly once, here. What the buffers mean is left to `_readers`.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_GetPointer, PyCapsule_IsValid
from libc.stdint cimport int32_t, int64_t, uintptr_t
from libc.string cimport memcpy, memset

from streamsketch._readers.arrow_parts import VARIANT_PART, Array, Field, malformed, producer_error

cdef enum:
    # Far beyond what a key may nest, and far below what the C stack holds.
    MAX_DEPTH = 128


cdef struct ArrowSchema:
    const char* format
    const char* name
    const char* metadata
    int64_t flags
    int64_t n_children
    ArrowSchema** children
    ArrowSchema* dictionary
    void (*release)(ArrowSchema*) noexcept nogil
    void* private_data


cdef struct ArrowArray:
    int64_t length
    int64_t null_count
    int64_t offset
    int64_t n_buffers
    int64_t n_children
    const void** buffers
    ArrowArray** children
    ArrowArray* dictionary
    void (*release)(ArrowArray*) noexcept nogil
    void* private_data


cdef struct ArrowArrayStream:
    int (*get_schema)(ArrowArrayStream*, ArrowSchema*) noexcept nogil
    int (*get_next)(ArrowArrayStream*, ArrowArray*) noexcept nogil
    const char* (*get_last_error)(ArrowArrayStream*) noexcept nogil
    void (*release)(ArrowArrayStream*) noexcept nogil
    void* private_data


cdef void* contents(object capsule, const char* name) except NULL:
    if not PyCapsule_IsValid(capsule, name):
        raise malformed(f"expected a capsule named {text(name)}, not {capsule!r}")
    return PyCapsule_GetPointer(capsule, name)


cdef str text(const char* characters):
    return "" if characters == NULL else characters.decode("utf-8", "replace")


cdef int32_t read_size(const char** cursor) except -1:
    cdef int32_t size
    memcpy(&size, cursor[0], 4)
    cursor[0] += 4
    if size < 0:
        raise malformed("a size in the metadata is negative")
    return size


cdef bytes read_entry(const char** cursor):
    cdef int32_t size = read_size(cursor)
    cursor[0] += size
    return (cursor[0] - size)[:size]


cdef dict read_metadata(const char* cursor):
    cdef dict metadata = {}
    cdef int32_t pairs = 0 if cursor == NULL else read_size(&cursor)
    for _ in range(pairs):
        key = read_entry(&cursor)
        metadata[key] = read_entry(&cursor)
    return metadata


cdef object describe_field(const ArrowSchema* schema, int depth):
    cdef int64_t i
    if schema == NULL or schema.format == NULL or (schema.n_children and schema.children == NULL):
        raise malformed("part of the schema is absent")
    if depth > MAX_DEPTH:
        raise malformed(f"types nest more than {MAX_DEPTH} deep")
    metadata = read_metadata(schema.metadata)
    extension = metadata.get(b"ARROW:extension:name", b"").decode("utf-8", "replace")
    if metadata.get(b"variant") == b"true":
        extension = VARIANT_PART
    return Field(
        text(schema.format),
        text(schema.name),
        extension,
        metadata.get(b"ARROW:extension:metadata", b""),
        tuple([describe_field(schema.children[i], depth + 1) for i in range(schema.n_children)]),
        None if schema.dictionary == NULL else describe_field(schema.dictionary, depth + 1),
    )


cdef object take_field(ArrowSchema* schema):
    if schema.release == NULL:
        raise malformed("the schema was already released")
    try:
        return describe_field(schema, 0)
    finally:
        schema.release(schema)


@cython.final
@cython.internal
cdef class Owner:
    """Keeps an array's memory, its children's included, for as long as any column reads it."""

    cdef ArrowArray array

    def __dealloc__(self):
        if self.array.release != NULL:
            self.array.release(&self.array)


cdef object describe_array(Owner owner, const ArrowArray* array, int depth):
    cdef int64_t i
    if (
        array == NULL
        or depth > MAX_DEPTH
        or (array.n_buffers and array.buffers == NULL)
        or (array.n_children and array.children == NULL)
    ):
        raise malformed("part of an array is absent")
    if array.length < 0 or array.offset < 0 or (array.length | array.offset) >> 56:
        raise malformed(f"an array has length {array.length} and offset {array.offset}")
    depth += 1
    return Array(
        owner,
        array.length,
        array.null_count,
        array.offset,
        tuple([<uintptr_t>array.buffers[i] for i in range(array.n_buffers)]),
        tuple([describe_array(owner, array.children[i], depth) for i in range(array.n_children)]),
        None if array.dictionary == NULL else describe_array(owner, array.dictionary, depth),
    )


def import_array(schema_capsule, array_capsule):
    """The `Field` and `Array` that ``__arrow_c_array__`` gave as capsules."""
    cdef ArrowArray* array = <ArrowArray*>contents(array_capsule, b"arrow_array")
    cdef Owner owner = Owner()
    owner.array = array[0]
    array.release = NULL
    field = take_field(<ArrowSchema*>contents(schema_capsule, b"arrow_schema"))
    if owner.array.release == NULL:
        raise malformed("the array was already released")
    return field, describe_array(owner, &owner.array, 0)


@cython.final
cdef class Stream:
    """What ``__arrow_c_stream__`` gave as a capsule. For one thread at a time.

    The producer is always called without the GIL: it may wait for threads that need it.
    """

    cdef ArrowArrayStream stream
    cdef Py_ssize_t position

    def __init__(self, capsule):
        cdef ArrowArrayStream* stream = <ArrowArrayStream*>contents(capsule, b"arrow_array_stream")
        if stream.release == NULL:
            raise malformed("the stream was already released")
        self.stream = stream[0]
        stream.release = NULL

    def __dealloc__(self):
        self.let_go()

    cdef void let_go(self) noexcept:
        if self.stream.release != NULL:
            with nogil:
                self.stream.release(&self.stream)
            self.stream.release = NULL

    cdef int check(self, int code) except -1:
        if code == 0:
            return 0
        message = text(self.stream.get_last_error(&self.stream))
        self.let_go()
        # A producer may have failed only because it saw Ctrl-C.
        PyErr_CheckSignals()
        raise producer_error(code, message, self.position)

    def close(self):
        """Release the stream. Arrays that came from it stay valid."""
        self.let_go()

    def field(self):
        """The type of every array."""
        cdef ArrowSchema schema
        cdef int code
        if self.stream.release == NULL:
            raise malformed("the stream was already released")
        memset(&schema, 0, sizeof(schema))
        with nogil:
            code = self.stream.get_schema(&self.stream, &schema)
        self.check(code)
        return take_field(&schema)

    def next_array(self):
        """The next `Array`, or None at the end."""
        cdef Owner owner = Owner()
        cdef ArrowArray array
        cdef int code
        if self.stream.release == NULL:
            return None
        memset(&array, 0, sizeof(array))
        with nogil:
            code = self.stream.get_next(&self.stream, &array)
        self.check(code)
        if array.release == NULL:
            self.let_go()
            return None
        owner.array = array
        described = describe_array(owner, &owner.array, 0)
        self.position += array.length
        return described
