"""What holds the groups of a `Grouped`. The caller has its lock."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from streamsketch._core import catalog, envelope
from streamsketch._core.errors import IncompatibleSketchError
from streamsketch._core.loading import from_bytes
from streamsketch._core.sketch import Sketch
from streamsketch._readers.columns.column import Column

from .chunks import Rows
from .kernels.names import Names
from .limit import memory_limit
from .ordering import Rows as Places


class Selection(NamedTuple):
    """Some groups, with their states in the store's own form. It is valid until a change."""

    names: Names
    states: Any


class Store(ABC):
    """A group's *name* is the record of its value, with `NULL` for what is missing.

    Every change is made whole or not at all.
    """

    def __init__(self, like: Sketch) -> None:
        # Empty, and never changed.
        self.like = like
        self.limit = memory_limit()

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def has(self, name: bytes) -> bool: ...

    @abstractmethod
    def get(self, name: bytes) -> Sketch | None:
        """A copy of the group's sketch."""

    @abstractmethod
    def remove(self, name: bytes) -> bool:
        """False if there is no such group."""

    @abstractmethod
    def nbytes(self) -> int: ...

    @abstractmethod
    def add(self, name: bytes, key: Any, weight: Any) -> None: ...

    @abstractmethod
    def update(self, rows: Rows, threads: int) -> None: ...

    @abstractmethod
    def merge_stored(self, rows: Rows) -> None: ...

    @abstractmethod
    def restore(self, names: Names, stored: Column) -> None:
        """Give an empty store exactly these stored sketches."""

    @abstractmethod
    def select(self, names: Sequence[bytes] | None = None) -> Selection:
        """Those of these groups that exist, in this order; or all, in any order."""

    @abstractmethod
    def take(self, selection: Selection, places: Places) -> Selection: ...

    @abstractmethod
    def merge(self, by: Column, selection: Selection) -> None:
        """Merge groups of a store of this class, in order, into the groups that `by` gives."""

    def merge_all(self, other: Store) -> None:
        every = other.select()
        self.merge(every.names, every)

    def merge_itself(self) -> None:
        self.merge_all(self)

    @abstractmethod
    def merged(self, selection: Selection) -> Sketch: ...

    @abstractmethod
    def stored(self, selection: Selection) -> list[bytes]: ...

    @abstractmethod
    def copy(self) -> Store: ...


def group_sketch(item: Any, max_nbytes: int | None = None) -> Sketch:
    """The sketch that a cell of a table holds, itself or as stored bytes."""
    if isinstance(item, bytes | bytearray | memoryview):
        # Look at the class first: groups within groups could nest until the stack ran out.
        name = catalog.FAMILIES[envelope.unseal(bytes(item))[0]]
        if not issubclass(catalog.find(name), Sketch):
            raise IncompatibleSketchError(f"a group holds one sketch, not a {name}")
        item = from_bytes(item, max_nbytes=max_nbytes)
    if not isinstance(item, Sketch):
        raise TypeError(
            f"expected the bytes that a sketch's to_bytes gave, not {type(item).__name__}; "
            "to count keys use update"
        )
    return item
