"""Choosing the reader for a container."""

from __future__ import annotations

import numbers
from collections.abc import Generator, Iterable, Iterator, Sized
from itertools import chain
from types import GeneratorType
from typing import Any, Self

import numpy as np

from .arrays import array_column
from .arrow import speaks_arrow
from .columns.column import Column
from .frames import open_frame

# Rows turned into Python objects at a time.
CHUNK = 4096

_PLAIN = {list, tuple, range, set, GeneratorType, type({}.keys()), type({}.values())}


class Source:
    """A container, opened: either a Python `iterable`, or `batches` of columns.

    A container that is in memory as a whole is one batch, however it is chunked, and has a
    `length`. Leaving the `with` block lets go of a stream.
    """

    def __init__(
        self,
        *,
        iterable: Iterable[Any] = (),
        column: Column | None = None,
        stream: Generator[Column] | None = None,
    ) -> None:
        self.iterable = iterable
        self.is_whole = column is not None
        self.holds_objects = column is not None and column.holds_objects
        self.batches: Iterator[Column] | None = stream
        self.length: int | None = None
        self._stream = stream
        if column is not None:
            self.batches = iter((column,))
            self.length = column.length
        elif stream is None and isinstance(iterable, Sized):
            try:
                self.length = len(iterable)
            except (TypeError, OverflowError):  # a progress bar of unknown length; a huge range
                self.length = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._stream is not None:
            self._stream.close()

    def __iter__(self) -> Iterator[Any]:
        """Every row as a Python object."""
        if self.batches is None:
            return iter(self.iterable)
        return chain.from_iterable(map(objects_of, self.batches))


def objects_of(column: Column, start: int = 0, stop: int | None = None) -> Iterable[Any]:
    """Rows of a column as Python objects, made a few at a time."""
    end = column.length if stop is None else stop
    starts = range(start, end, CHUNK)
    return chain.from_iterable(column.values(row, min(end, row + CHUNK)) for row in starts)


def open_source(container: Any, role: str, single: str) -> Source:
    """`role` says what the container holds, and `single` what to call with just one of them."""
    if type(container) in _PLAIN:
        return Source(iterable=container)
    if isinstance(container, np.ndarray) and container.ndim > 0:
        return Source(column=array_column(container, role))
    opened = container if isinstance(container, Column) else open_frame(container, role)
    if opened is not None:
        return Source(column=opened) if isinstance(opened, Column) else Source(stream=opened)
    if not is_container(container):
        raise _not_a_container(container, role, single)
    return Source(iterable=container)


def is_container(value: Any) -> bool:
    """Does this hold keys, rather than being one?"""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    if isinstance(value, str | bytes | bytearray | numbers.Number | np.generic):
        return False
    is_indexed = hasattr(type(value), "__getitem__")
    return isinstance(value, Iterable | Column) or is_indexed or speaks_arrow(value)


def _not_a_container(value: object, role: str, single: str) -> TypeError:
    return TypeError(
        f"expected an iterable, array or column of {role}, not one {type(value).__name__}; "
        f"for a single key use {single}"
    )
