"""Opening a NumPy array of a few keys, for which the usual way costs more than counting them."""

from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport uintptr_t

from .number_columns import NumberColumn

cdef enum:
    # A list is slower for each key than a column, and loses from about here on.
    MOST_LISTED = 128
    # That many keys of this length are too few bytes for a cursor to split into blocks.
    LONGEST_LISTED = 1024


cdef object number_column(array, str kind):
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_STRIDES)
    try:
        if view.itemsize > sizeof(double):
            return None
        address = <uintptr_t>view.buf
        return NumberColumn(array, address, view.shape[0], view.strides[0], view.itemsize, kind)
    finally:
        PyBuffer_Release(&view)


cdef object listed_text(array):
    cdef list keys = array.tolist()
    if not keys or type(keys[0]) not in (str, bytes):
        return None
    for key in keys:
        if type(key) is not type(keys[0]) or len(key) > LONGEST_LISTED:
            return None
    return keys


def open_short_array(array):
    """A column of plain numbers, a list of only str or only bytes, or else None.

    Either way a sketch without a limit on its keys takes them all, or refuses the first.
    """
    dtype = array.dtype
    cdef str kind = dtype.kind
    if array.ndim != 1 or not dtype.isnative:
        return None
    if kind in "iufb":
        return number_column(array, kind)
    if kind in "USOT" and len(array) <= MOST_LISTED:
        return listed_text(array)
    return None
