"""Groups whose sketch keeps its state in a struct, so that none needs a Python object or call."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

from streamsketch._core import records, refusals
from streamsketch._core.blanks import blank_of
from streamsketch._core.naming import is_ours
from streamsketch._core.null import NULL
from streamsketch._core.refusals import Fault
from streamsketch._core.sketch import Sketch
from streamsketch._core.threads import share_out
from streamsketch._engine.struct_kernel import StateList, StructKernel
from streamsketch._readers.columns.column import Column
from streamsketch._readers.columns.listed_columns import ListedKeys, ListedWeights

from .chunks import Rows, objects_in
from .kernels import merging
from .kernels.counting import SHARD_COUNT, Chunk
from .kernels.group_table import GroupTable, take_states
from .kernels.names import Names
from .limit import check_memory
from .ordering import Rows as Places
from .store import Selection, Store, group_sketch

# Copying this many bytes to undo an update takes about as long as counting a row.
COPIED_BYTES_A_ROW = 16
# A row adds less than this to the states on average, long keys aside: a counter of a frequent key
# takes about 120 bytes, in arrays that double.
MOST_BYTES_A_ROW = 256
# No total can overflow while all the weights sum to less than this, rounding included.
SAFE_MASS = 4e18
# Starting threads takes about as long as counting this many rows.
ROWS_WORTH_A_THREAD = 1 << 15
# Up to this many groups stay in the cache, so their rows need no sorting.
FEW_GROUPS = 512
FIRST_ROWS = 8 * FEW_GROUPS
# A thread reads this many slices at a time, about a millisecond of work, to seldom need the GIL.
SLICES_A_TURN = 16
# Stored sketches that are Python objects are copied, so fewer are taken at once than keys are.
CHUNK_STORED = 1024


def keeps_a_struct(like: Sketch) -> bool:
    """A subclass that counts or merges in its own way must be called for each group."""
    theirs = [vars(base) for base in type(like).__mro__ if not is_ours(base)]
    overrides = any(name in members for members in theirs for name in ("add", "update", "merge"))
    return isinstance(like, StructKernel) and not overrides


class StructStore(Store):
    def __init__(self, like: Any) -> None:
        super().__init__(like)
        self.kernel = like._blank()
        self._table = GroupTable(self.kernel)

    def __len__(self) -> int:
        return len(self._table)

    def has(self, name: bytes) -> bool:
        return self._table.has(name)

    def get(self, name: bytes) -> Sketch | None:
        sketch: Any = blank_of(self.like)
        return sketch if self._table.copy_into(name, sketch) else None

    def remove(self, name: bytes) -> bool:
        return self._table.remove(name)

    def nbytes(self) -> int:
        self._table.measure()
        return self._table.held_bytes()

    def _most_bytes(self, more_rows: int = 0) -> int:
        rows = self._table.unmeasured_rows + more_rows
        return self._table.held_bytes() + MOST_BYTES_A_ROW * rows

    def _check_memory(self) -> None:
        if self._most_bytes() > self.limit:
            check_memory(len(self), self.nbytes(), self.limit)

    # Counting.

    def add(self, name: bytes, key: Any, weight: Any) -> None:
        self._check_memory()
        self._table.add(name, key, weight)

    def update(self, rows: Rows, threads: int) -> None:
        """Keep copies of the groups that change, unless it is cheaper to find every error first."""
        threads = max(1, min(threads, rows.length // ROWS_WORTH_A_THREAD, SHARD_COUNT))
        is_small = 0 < COPIED_BYTES_A_ROW * rows.length < self._most_bytes()
        fits = self._most_bytes(rows.length) <= self.limit
        if len(self) and is_small and fits and rows.length <= rows.chunk_size:
            chunk = self._chunk(rows, screens=True)
            self._read(chunk, rows, threads)
            saves = self._table.mass + chunk.mass >= SAFE_MASS
            self._table.atomically(partial(self._count_checked, chunk, rows, threads, saves), saves)
        else:
            self._table.atomically(partial(self._count_chunks, rows, threads), True)

    def _count_checked(self, chunk: Chunk, rows: Rows, threads: int, saves: bool) -> None:
        if any(column.fallible for column in rows.by):
            share_out(partial(chunk.count_shard, counts=False), range(SHARD_COUNT), threads)
            self._raise_fault(chunk, rows)
        self._account_for(chunk, rows)
        count = partial(share_out, chunk.count_shard, range(SHARD_COUNT), threads)
        if saves:
            count()
        else:
            chunk.count_for_good(count)
        self._raise_fault(chunk, rows)

    def _count_chunks(self, batch: Rows, threads: int) -> None:
        # A few rows first, to learn whether the groups are few.
        start, size = 0, min(FIRST_ROWS, batch.chunk_size)
        while start < batch.length:
            rows = batch.window(start, size)
            if self.kernel._scatters and len(self) <= FEW_GROUPS:
                self._count_unsorted(rows, threads if start else 1)
            else:
                chunk = self._chunk(rows, screens=False)
                self._read(chunk, rows, threads)
                self._account_for(chunk, rows)
                share_out(chunk.count_shard, range(SHARD_COUNT), threads)
                self._raise_fault(chunk, rows)
                del chunk
            self._check_memory()
            start, size = start + size, batch.chunk_size

    def _count_unsorted(self, rows: Rows, threads: int) -> None:
        """Each further thread counts its share in a store of its own, which is then merged."""
        shares = list(rows.chunks(-(-rows.length // threads)))
        stores = [self, *(StructStore(self.like) for _ in shares[1:])]
        chunks = [store._chunk(share, False) for store, share in zip(stores, shares, strict=True)]
        share_out(lambda number: chunks[number].count_in_order(), range(len(chunks)), threads)
        for store, chunk, share in zip(stores, chunks, shares, strict=True):
            store._account_for(chunk, share)
            store._raise_fault(chunk, share)
        for store in stores[1:]:
            self._merge(*store.select())

    def _chunk(self, rows: Rows, screens: bool) -> Chunk:
        keys, weights = rows.values, rows.weights
        if keys.holds_objects:
            keys = self.kernel._listed(objects_in(keys), rows.position)
        if weights is not None and weights.holds_objects:
            weights = ListedWeights(iter(objects_in(weights)), rows.length, False)
        return Chunk(self._table, rows.groups(), self.kernel._key_column(keys), weights, screens)

    def _read(self, chunk: Chunk, rows: Rows, threads: int) -> None:
        chunk.set_aside_room()
        firsts = range(0, chunk.slices, SLICES_A_TURN)
        share_out(lambda first: chunk.read_slices(first, first + SLICES_A_TURN), firsts, threads)
        self._raise_fault(chunk, rows)

    def _account_for(self, chunk: Chunk, rows: Rows) -> None:
        self._table.mass += chunk.mass
        if self.kernel._scatters:
            self._table.unmeasured_rows += rows.length

    def _raise_fault(self, chunk: Chunk, rows: Rows) -> None:
        if chunk.fault is not None:
            row, status = chunk.fault
            weight = None if rows.weights is None else _value_at(rows.weights, row)
            raise refusals.refusal(self.like, status, weight, rows.position + row)

    # Merging.

    def merge_stored(self, rows: Rows) -> None:
        size = CHUNK_STORED if rows.values.holds_objects else rows.chunk_size

        def work() -> None:
            for chunk in rows.chunks(size):
                self._merge_stored(chunk.groups(), _as_stored(chunk), chunk.position)

        self._table.atomically(work, True)

    def restore(self, names: Names, stored: Column) -> None:
        self._merge_stored(names, stored, 0)

    def _merge_stored(self, by: Column, stored: Column, position: int) -> None:
        if stop := merging.merge_stored(self._table, by, stored, self.limit):
            row, status = stop
            with refusals.at_position(position + row):
                if status == Fault.KEY_MALFORMED:
                    # The slow way knows why a sketch cannot be loaded or merged.
                    self.like._blank().merge(group_sketch(_value_at(stored, row), self.limit))
                self._raise_stop(status)

    def _raise_stop(self, status: int) -> None:
        if not status:
            check_memory(len(self), self.nbytes(), self.limit)
        raise refusals.refusal(self.like, status, None)

    def merge(self, by: Column, selection: Selection) -> None:
        self._table.atomically(partial(self._merge, by, selection.states), True)

    def _merge(self, by: Column, states: StateList) -> None:
        if stop := merging.merge_states(self._table, by, states, self.limit):
            self._raise_stop(stop[1])

    def merged(self, selection: Selection) -> Sketch:
        whole = StructStore(self.like)
        whole.merge(Column(selection.names.length).keeping_missing(), selection)
        sketch = whole.get(records.encode(NULL) or b"")
        return blank_of(self.like) if sketch is None else sketch

    def merge_itself(self) -> None:
        self.merge_all(self.copy())

    def copy(self) -> Store:
        clone = StructStore(self.like)
        clone.merge_all(self)
        return clone

    # Reading.

    def select(self, names: Sequence[bytes] | None = None) -> Selection:
        return Selection(*self._table.select(names))

    def take(self, selection: Selection, places: Places) -> Selection:
        return Selection(selection.names.take(places), take_states(selection.states, places))

    def stored(self, selection: Selection) -> list[bytes]:
        return merging.stored_states(self._table, selection.states)


def _value_at(column: Column, row: int) -> Any:
    return column.values(row, row + 1)[0]


def _as_stored(rows: Rows) -> Column:
    """A column of objects may hold sketches, or their bytes in any buffer."""
    if not rows.values.holds_objects:
        return rows.values
    stored = []
    for position, item in enumerate(objects_in(rows.values), rows.position):
        if type(item) is not bytes and not records.is_missing(item):
            with refusals.at_position(position):
                item = group_sketch(item).to_bytes()
        stored.append(item)
    return ListedKeys(stored)
