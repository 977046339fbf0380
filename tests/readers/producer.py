"""An Arrow producer in ctypes, for layouts that real ones seldom make. It counts its releases."""

import ctypes
import mmap
import sys
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_int, c_int64, c_void_p
from dataclasses import dataclass

import numpy as np

Release = CFUNCTYPE(None, c_void_p)
Get = CFUNCTYPE(c_int, c_void_p, c_void_p)
LastError = CFUNCTYPE(c_void_p, c_void_p)
TAIL = [("children", c_void_p), ("dictionary", c_void_p), ("release", Release), ("own", c_void_p)]
SCHEMA_NAME, ARRAY_NAME, STREAM_NAME = b"arrow_schema", b"arrow_array", b"arrow_array_stream"

new_capsule = ctypes.PYFUNCTYPE(ctypes.py_object, c_void_p, c_char_p, c_void_p)(
    ("PyCapsule_New", ctypes.pythonapi)
)


class CSchema(ctypes.Structure):
    _fields_ = (
        *((name, c_char_p) for name in ("format", "name", "metadata")),
        *((name, c_int64) for name in ("flags", "n_children")),
        *TAIL,
    )


class CArray(ctypes.Structure):
    _fields_ = (
        *((name, c_int64) for name in ("length", "nulls", "offset", "n_buffers", "n_children")),
        ("buffers", c_void_p),
        *TAIL,
    )


class CStream(ctypes.Structure):
    _fields_ = (
        ("get_schema", Get),
        ("get_next", Get),
        ("get_last_error", LastError),
        ("release", Release),
        ("own", c_void_p),
    )


@dataclass
class Layout:
    """Each buffer is None, bytes or a NumPy array."""

    format: str
    length: int
    buffers: tuple
    nulls: int = 0
    offset: int = 0
    children: tuple = ()
    dictionary: "Layout | None" = None


def fenced(data):
    """A copy that ends where unreadable memory begins, so that it is seldom aligned either."""
    size = (len(data) // mmap.PAGESIZE + 1) * mmap.PAGESIZE
    memory = np.frombuffer(mmap.mmap(-1, size + mmap.PAGESIZE), np.uint8)
    memory[size - len(data) : size] = np.frombuffer(data, np.uint8)
    if sys.platform != "win32":
        fence = c_void_p(memory.ctypes.data + size)
        assert ctypes.CDLL(None).mprotect(fence, ctypes.c_size_t(mmap.PAGESIZE), 0) == 0
    return memory, memory.ctypes.data + size - len(data)


class Producer:
    """`unreleased` is the number of structures handed out and not yet released.

    Buffers are followed by `padding` readable bytes; an odd number leaves them all unaligned.
    """

    def __init__(self, *layouts, padding=0):
        self.layouts = layouts
        self.padding = padding
        self.unreleased = 0
        self._held = []

    def _hold(self, thing):
        self._held.append(thing)
        return ctypes.addressof(thing)

    def _pointers(self, addresses):
        return self._hold((c_void_p * len(addresses))(*addresses)) if addresses else None

    def _buffer(self, data):
        if data is None:
            return None
        memory, address = fenced(bytes(data) + b"\xff" * self.padding)
        self._held.append(memory)
        return address

    def _handed_out(self, structure):
        def release(address):
            self.unreleased -= 1
            ctypes.cast(address, POINTER(type(structure))).contents.release = Release()

        self.unreleased += 1
        structure.release = Release(release)
        self._hold(structure)
        return structure

    def _with_parts(self, structure, layout, make):
        structure.n_children = len(layout.children)
        structure.children = self._pointers([self._hold(make(c)) for c in layout.children])
        structure.dictionary = layout.dictionary and self._hold(make(layout.dictionary))
        return structure

    def _schema(self, layout):
        return self._with_parts(CSchema(layout.format.encode()), layout, self._schema)

    def _array(self, layout):
        array = CArray(layout.length, layout.nulls, layout.offset, len(layout.buffers))
        array.buffers = self._pointers([self._buffer(data) for data in layout.buffers])
        return self._with_parts(array, layout, self._array)

    def _capsule(self, structure, name):
        return new_capsule(ctypes.addressof(self._handed_out(structure)), name, None)


class OneArray(Producer):
    def __arrow_c_array__(self, requested_schema=None):
        (layout,) = self.layouts
        schema, array = self._schema(layout), self._array(layout)
        return self._capsule(schema, SCHEMA_NAME), self._capsule(array, ARRAY_NAME)


class ManyArrays(Producer):
    """After its last array the stream ends, or gives `failure`: an errno code and a message."""

    failure = (0, None)

    def __len__(self):
        raise AssertionError("a stream must not be asked for its length")

    def __arrow_c_stream__(self, requested_schema=None):
        pending = list(self.layouts)
        code, message = self.failure
        text = message and self._hold(ctypes.create_string_buffer(message))

        def give(structure, out):
            ctypes.memmove(out, ctypes.addressof(structure), ctypes.sizeof(structure))
            return 0

        def get_schema(_, out):
            if not self.layouts:
                return code
            return give(self._handed_out(self._schema(self.layouts[0])), out)

        def get_next(_, out):
            if pending:
                return give(self._handed_out(self._array(pending.pop(0))), out)
            return code or give(CArray(), out)

        stream = CStream(Get(get_schema), Get(get_next), LastError(lambda _: text))
        return self._capsule(stream, STREAM_NAME)


def bitmap(flags):
    return np.packbits(np.array(flags, bool), bitorder="little")


def integers(values, **options):
    return Layout("l", len(values), (None, np.array(values, np.int64)), **options)


def strings(payloads, code="u"):
    offsets = np.cumsum([0, *map(len, payloads)], dtype=np.int64 if code.isupper() else np.int32)
    return Layout(code, len(payloads), (None, offsets, b"".join(payloads)))


def view(size, number, offset):
    return np.array([size, 0, number, offset], np.int32).tobytes()


def views(payloads, code="vu", filler=b"\0"):
    """Each long payload gets a data buffer of its own."""
    rows, long = [], []
    for payload in payloads:
        if len(payload) > 12:
            rows.append(view(len(payload), len(long), 1))
            long.append(b"-" + payload)
        else:
            rows.append(len(payload).to_bytes(4, "little") + payload.ljust(12, filler))
    sizes = np.array(list(map(len, long)), np.int64) if long else None
    return Layout(code, len(rows), (None, b"".join(rows), *long, sizes))
