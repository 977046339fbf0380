"""A profile of every column of a table, in one pass."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

from streamsketch._core.extras import needing
from streamsketch._core.naming import exported
from streamsketch._readers.tables import Batch, open_table

from . import display
from .column_profile import Profile


@exported
class TableProfile(Mapping[Hashable, Profile]):
    """What `profile` returns: each column's `Profile` by name.

    `skipped` maps the name of each column that has none to the reason.
    """

    def __init__(self) -> None:
        self._profiles: dict[Hashable, Profile] = {}
        self.skipped: dict[Hashable, str] = {}

    def __getitem__(self, name: Hashable) -> Profile:
        if name in self.skipped:
            raise KeyError(f"column {name!r} was skipped: {self.skipped[name]}")
        return self._profiles[name]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._profiles)

    def __len__(self) -> int:
        return len(self._profiles)

    def __getstate__(self) -> tuple[Any, ...]:
        return self._profiles, self.skipped

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._profiles, self.skipped = state

    def __repr__(self) -> str:
        return display.as_text(self, self.skipped)

    def _repr_html_(self) -> str:
        return display.as_html(self, self.skipped)

    def _count(self, name: Hashable, column: Any, blank: Profile) -> None:
        if name in self.skipped:
            return
        if isinstance(column, Exception):
            self._skip(name, column)
            return
        if name not in self._profiles:
            self._profiles[name] = blank._blank()
        try:
            self._profiles[name].update(column)
        except (TypeError, ValueError) as error:
            self._skip(name, error)

    def _skip(self, name: Hashable, error: Exception) -> None:
        # A profile of some of the rows would pass for one of them all.
        self._profiles.pop(name, None)
        self.skipped[name] = str(error)


def _told_apart(names: Sequence[Hashable]) -> Iterator[Hashable]:
    """A second column "a" becomes "a.1", as in pandas."""
    taken, seen = set(names), set()
    for name in names:
        unique, copy = name, 0
        while unique in seen or (copy and unique in taken):
            copy += 1
            unique = f"{name}.{copy}"
        seen.add(unique)
        yield unique


def _count_batch(
    result: TableProfile, batch: Batch, blank: Profile, advance: Callable[[int], object]
) -> None:
    rows, width = batch.rows or 0, len(batch.columns)
    for place, name in enumerate(_told_apart([name for name, _ in batch.columns])):
        result._count(name, batch.columns[place][1], blank)
        # A frame is a single batch, so each column moves the bar by its share of the rows.
        advance(rows * (place + 1) // width - rows * place // width)


@exported
def profile(
    table: Any, *, progress: bool = False, capacity: int | None = None, seed: int | None = 0
) -> TableProfile:
    """A mapping of each column's name to its `Profile`, from one pass over a table.

    It prints as a table, in a terminal and in Jupyter. A column whose values cannot be keys is
    left out, and the mapping's `skipped` gives its name and the reason.

    Parameters
    ----------
    table
        A pandas or Polars frame, an Arrow table or stream, a DuckDB relation, a mapping of names
        to columns, a structured array, or an iterable of those. A stream is read a batch at a time.
    progress
        Show a bar of rows read. It needs tqdm.
    capacity, seed
        As for `Profile`. All columns get the same, so any two can be joined.

    Examples
    --------
    >>> columns = profile({"size": ["S", "M", "M", None], "tags": [[], [], [], []]})
    >>> float(columns["size"].distinct()), columns["size"].missing, list(columns.skipped)
    (2.0, 1, ['tags'])
    """
    result, blank = TableProfile(), Profile(capacity, seed=seed)
    if progress:
        with needing("progress", "profile(progress=True)"):
            from tqdm.auto import tqdm
    with open_table(table) as opened, contextlib.ExitStack() as stack:
        advance: Callable[[int], object] = int
        if progress:
            advance = stack.enter_context(
                tqdm(total=opened.rows, unit=" rows", unit_scale=True)
            ).update
        for batch in opened.batches:
            _count_batch(result, batch, blank, advance)
            # Let go of it before the next is made.
            del batch
    return result
