"""A profile of every column of a table, in one pass."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, Literal, Self

from streamsketch._core import envelope
from streamsketch._core.binary import Reader, Writer
from streamsketch._core.catalog import CATALOG
from streamsketch._core.extras import needing
from streamsketch._core.files import Path, write_atomically
from streamsketch._core.naming import exported
from streamsketch._readers.tables import Batch, open_table
from streamsketch._sketches.quantiles import Quantiles

from . import display, tabulating
from .column_profile import Profile
from .column_summary import ColumnSummary
from .kinds import Kind
from .table_state import TableState, read_table, sum_of_tables, write_table


@exported
class TableProfile(Mapping[Hashable, Profile]):
    """What `profile` returns: each column's `Profile` by name.

    Profiles of the parts of a table add up, with ``+`` or `sum`, to that of the whole.
    """

    def __init__(self) -> None:
        self._state = TableState()

    @property
    def skipped(self) -> dict[Hashable, str]:
        """The name of each column that has no profile, and the reason."""
        return self._state.skipped

    @skipped.setter
    def skipped(self, reasons: dict[Hashable, str]) -> None:
        self._state.skipped = reasons

    @property
    def quantiles(self) -> Mapping[Hashable, Quantiles]:
        """The `Quantiles` of each column of numbers or times, by name."""
        found = ((name, column.quantiles) for name, column in self._state.columns.items())
        return {name: quantiles for name, quantiles in found if quantiles is not None}

    def __getitem__(self, name: Hashable) -> Profile:
        if name in self.skipped:
            raise KeyError(f"column {name!r} was skipped: {self.skipped[name]}")
        return self._state.columns[name].profile

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._state.columns)

    def __len__(self) -> int:
        return len(self._state.columns)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, TableProfile):
            # A profile that was stored without quantiles still equals a new one of its table.
            mine, theirs = self.quantiles, other.quantiles
            if any(mine[name] != theirs[name] for name in mine.keys() & theirs.keys()):
                return False
        return super().__eq__(other)

    def __repr__(self) -> str:
        return display.as_text(self._state)

    def _repr_html_(self) -> str:
        return display.as_html(self._state)

    def to_columns(self) -> dict[str, list[Any]]:
        """A row for each column, as a dict that pandas, Polars and pyarrow take as it is.

        Its keys are `column`, `count`, `missing`, `distinct`, `entropy` (in bits), `min`, `median`,
        `max` (times in seconds) and `most_common` (as text). What a column lacks is None.
        """
        return tabulating.as_columns(self._state)

    def merge(self, other: Self) -> Self:
        """Add the rows of `other` to this profile, in place, and return this profile.

        A column that one of the two lacks counts as missing in that one's rows, and a column that
        either skipped is skipped. An error changes nothing.

        Raises
        ------
        IncompatibleSketchError
            If the two differ in capacity or seed.
        """
        if not isinstance(other, TableProfile):
            raise TypeError(
                f"cannot merge a TableProfile and {type(other).__name__}; "
                "it merges only with what profile(table) gives"
            )
        self._state = sum_of_tables(self._state, other._state)
        return self

    def __iadd__(self, other: Self) -> Self:
        return self.merge(other) if isinstance(other, TableProfile) else NotImplemented

    def __add__(self, other: Self) -> Self:
        if not isinstance(other, TableProfile):
            return NotImplemented
        result = type(self).__new__(type(self))
        result._state = sum_of_tables(self._state, other._state)
        return result

    def __radd__(self, other: Literal[0]) -> Self:
        # The zero that `sum` starts from.
        return self + type(self)() if type(other) is int and other == 0 else NotImplemented

    def to_bytes(self) -> bytes:
        """The profile in the versioned, checksummed format that `from_bytes` reads."""
        writer = Writer()
        write_table(writer, self._state)
        return envelope.seal(CATALOG["TableProfile"].code, writer.parts)

    def save(self, path: Path) -> None:
        """Write `to_bytes` to a file, atomically: a crash leaves the old file or the new."""
        write_atomically(path, self.to_bytes())

    def _load(self, reader: Reader, max_nbytes: int) -> None:
        self._state = read_table(reader, max_nbytes)

    def __getstate__(self) -> tuple[Any, ...]:
        # Not `to_bytes`, since a pickle can hold any name.
        state = self._state
        profiles = {name: column.profile for name, column in state.columns.items()}
        kinds = [int(column.kind) for column in state.columns.values()]
        return profiles, dict(state.skipped), kinds, self.quantiles, state.rows

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        if len(state) == 2:
            state = _upgraded(*state)
        profiles, skipped, kinds, quantiles, rows = state
        columns = {
            name: ColumnSummary(profile, Kind(kind), quantiles.get(name))
            for (name, profile), kind in zip(profiles.items(), kinds, strict=True)
        }
        self._state = TableState(columns, skipped, rows)


def _upgraded(profiles: dict[Hashable, Profile], skipped: dict[Hashable, str]) -> tuple[Any, ...]:
    """From version 1.0, which kept no quantiles. A sum with it must not seem to have them."""
    kinds = [Kind.OTHER if profile.total else Kind.UNKNOWN for profile in profiles.values()]
    rows = max((profile.total + profile.missing for profile in profiles.values()), default=0)
    return profiles, skipped, kinds, {}, rows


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
    table: TableState, batch: Batch, blank: Profile, advance: Callable[[int], object] | None
) -> None:
    names = list(_told_apart([name for name, _ in batch.columns]))
    rows, width = batch.rows or 0, len(names)
    # A mapping's columns may be iterators, whose length shows only as they are read.
    longest = rows
    for place, name in enumerate(names):
        longest = max(longest, table.count(name, batch.columns[place][1], blank))
        if advance is not None:
            # A frame is a single batch, so each column moves the bar by its share of the rows.
            advance(rows * (place + 1) // width - rows * place // width)
    table.end_batch(set(names), longest)


@exported
def profile(
    table: Any, *, progress: bool = False, capacity: int | None = None, seed: int | None = 0
) -> TableProfile:
    """A mapping of each column's name to its `Profile`, from one pass over a table.

    It prints as a table, in a terminal and in Jupyter. Its `quantiles` has a `Quantiles` for each
    column of numbers or times. A column whose values cannot be keys is left out, and `skipped`
    gives its name and the reason.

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
        advance = None
        if progress:
            advance = stack.enter_context(
                tqdm(total=opened.rows, unit=" rows", unit_scale=True)
            ).update
        for batch in opened.batches:
            _count_batch(result._state, batch, blank, advance)
            # Let go of it before the next is made.
            del batch
    return result
