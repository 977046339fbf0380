"""The stored form of a table whose cells are often empty: a bitmap, then the other cells."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamsketch._core.binary import Reader, Writer, require


def write_cells(writer: Writer, cells: NDArray[Any]) -> None:
    """Write a matrix with a row for each cell: as words if unsigned, else as integers."""
    occupied = cells.any(axis=1)
    writer.raw(np.packbits(occupied, bitorder="little").tobytes())
    (writer.words if cells.dtype.kind == "u" else writer.integers)(cells[occupied])


def read_cells(reader: Reader, count: int, size: int, *, signed: bool) -> NDArray[Any]:
    """The inverse of `write_cells`, for `count` cells of `size` numbers."""
    bitmap = np.frombuffer(reader.raw((count + 7) // 8), np.uint8)
    occupied = np.unpackbits(bitmap, bitorder="little").view(bool)
    require(not occupied[count:].any(), "a cell lies beyond its table")
    stored = size * int(np.count_nonzero(occupied))
    values = (reader.integers(stored) if signed else reader.words(stored)).reshape(-1, size)
    require(values.any(axis=1).all(), "an occupied cell is empty")
    cells = np.zeros((count, size), values.dtype)
    cells[occupied[:count]] = values
    return cells
