"""Groups of any other sketch, each a Python object.

A change works on copies of the groups that it touches, which replace them once all is done.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamsketch._core import records, refusals
from streamsketch._core.blanks import blank_of, recipe_of
from streamsketch._core.sketch import Sketch
from streamsketch._core.threads import share_out
from streamsketch._readers.columns.column import Column

from .chunks import Rows, objects_in
from .kernels.names import Names, fingerprint_of, joined_names, number_rows, rows_by_number
from .kernels.taken_column import TakenColumn
from .limit import check_memory
from .ordering import Rows as Places
from .store import Selection, Store, group_sketch

# What a group takes beyond its sketch's `nbytes`, measured with tracemalloc on small sketches: its
# name, its place in a dict, and the sketch's own dict, lock and NumPy arrays.
GROUP_OVERHEAD = 2500
# Sketches that grow are measured after this many groups, to stop soon after the memory limit.
GROUPS_BETWEEN_CHECKS = 256
# A stored sketch is held as Python bytes while it is merged, and may be large.
CHUNK_STORED = 256


class Change:
    """New sketches for some groups of a store, which knows nothing of them until `commit`."""

    def __init__(self, store: ObjectStore) -> None:
        self._store = store
        self._sketches: dict[bytes, Sketch] = {}
        self._sizes: dict[bytes, int] = {}
        self._nbytes = store.nbytes()
        self._groups = len(store)

    def expect(self, names: Sequence[bytes]) -> None:
        """Refuse these groups before any is built, if they could not all be."""
        new = sum(name not in self._sketches and not self._store.has(name) for name in names)
        nbytes = self._nbytes + new * _size_of(self._store.like)
        check_memory(self._groups + new, nbytes, self._store.limit)

    def sketch(self, name: bytes) -> Sketch:
        if name not in self._sketches:
            sketch = self._store.get(name)
            self.put(name, self._store.blank_for(name) if sketch is None else sketch)
        return self._sketches[name]

    def put(self, name: bytes, sketch: Sketch) -> None:
        self._groups += name not in self._sketches and not self._store.has(name)
        self._sketches[name] = sketch

    def measure(self, name: bytes) -> None:
        """Call it after a group has changed."""
        before = self._sizes.get(name, self._store.sizes.get(name, 0))
        self._sizes[name] = _size_of(self._sketches[name])
        self._nbytes += self._sizes[name] - before
        check_memory(self._groups, self._nbytes, self._store.limit)

    def commit(self) -> None:
        self._store.sketches.update(self._sketches)
        self._store.sizes.update(self._sizes)
        self._store.held = self._nbytes


def _size_of(sketch: Sketch) -> int:
    return sketch._held_bytes() + GROUP_OVERHEAD


class ObjectStore(Store):
    def __init__(self, like: Sketch) -> None:
        super().__init__(like)
        self.sketches: dict[bytes, Sketch] = {}
        self.sizes: dict[bytes, int] = {}
        self.held = 0

    def blank_for(self, name: bytes) -> Sketch:
        if not self.like._IS_SAMPLER:
            return blank_of(self.like)
        # With one seed, every group would be sampled at the same positions, and could not merge.
        return recipe_of(self.like).blank(seed=fingerprint_of(name, self.like._settings["seed"]))

    def __len__(self) -> int:
        return len(self.sketches)

    def has(self, name: bytes) -> bool:
        return name in self.sketches

    def get(self, name: bytes) -> Sketch | None:
        return self.sketches[name].copy() if name in self.sketches else None

    def remove(self, name: bytes) -> bool:
        self.held -= self.sizes.pop(name, 0)
        return self.sketches.pop(name, None) is not None

    def nbytes(self) -> int:
        return self.held

    def add(self, name: bytes, key: Any, weight: Any) -> None:
        if name in self.sketches:
            # One key is counted whole or not at all, so it needs no copy.
            check_memory(len(self), self.held, self.limit)
            self.sketches[name].add(key, weight)
            size = _size_of(self.sketches[name])
            self.held += size - self.sizes.get(name, 0)
            self.sizes[name] = size
            return
        change = Change(self)
        change.sketch(name).add(key, weight)
        change.measure(name)
        change.commit()

    def update(self, rows: Rows, threads: int) -> None:
        change = Change(self)
        for chunk in rows.chunks(rows.chunk_size):
            _count_chunk(change, chunk, threads)
        change.commit()

    def merge_stored(self, rows: Rows) -> None:
        change = Change(self)
        for chunk in rows.chunks(CHUNK_STORED):
            names = _names_of(chunk.groups(), chunk.position)
            pairs = zip(names, objects_in(chunk.values), strict=True)
            for position, (name, item) in enumerate(pairs, chunk.position):
                if not records.is_missing(item):
                    with refusals.at_position(position):
                        change.sketch(name).merge(group_sketch(item))
                        change.measure(name)
        change.commit()

    def restore(self, names: Names, stored: Column) -> None:
        change = Change(self)
        change.expect(names.records())
        for row, name in enumerate(names.records()):
            sketch = group_sketch(stored.values(row, row + 1)[0], self.limit)
            self.like._check_compatible(sketch, "group", ("seed",) if sketch._IS_SAMPLER else ())
            change.put(name, sketch)
            change.measure(name)
        change.commit()

    def adopt(self, sketches: dict[bytes, Sketch]) -> None:
        """Give an empty store these very sketches."""
        self.sketches = sketches
        self.sizes = {name: _size_of(sketch) for name, sketch in sketches.items()}
        self.held = sum(self.sizes.values())

    def select(self, names: Sequence[bytes] | None = None) -> Selection:
        found = list(self.sketches) if names is None else list(filter(self.has, names))
        return Selection(joined_names(found), [self.sketches[name] for name in found])

    def take(self, selection: Selection, places: Places) -> Selection:
        sketches = [selection.states[place] for place in places.tolist()]
        return Selection(selection.names.take(places), sketches)

    def merge(self, by: Column, selection: Selection) -> None:
        change = Change(self)
        for name, theirs in zip(_names_of(by, 0), selection.states, strict=True):
            mine = change.sketch(name)
            # A reservoir merges with itself, but not with a copy of itself.
            mine.merge(mine if theirs is self.sketches.get(name) else theirs)
            change.measure(name)
        change.commit()

    def merged(self, selection: Selection) -> Sketch:
        whole = blank_of(self.like)
        for sketch in selection.states:
            whole.merge(sketch)
        return whole

    def stored(self, selection: Selection) -> list[bytes]:
        return [sketch.to_bytes() for sketch in selection.states]

    def copy(self) -> Store:
        clone = ObjectStore(self.like)
        clone.adopt({name: sketch.copy() for name, sketch in self.sketches.items()})
        return clone


def _names_of(by: Column, position: int) -> list[bytes]:
    distinct, numbers = number_rows(by, position)
    names = distinct.records()
    return [names[number] for number in numbers.tolist()]


def _count_chunk(change: Change, chunk: Rows, threads: int) -> None:
    distinct, numbers = number_rows(chunk.groups(), chunk.position)
    names = distinct.records()
    change.expect(names)
    order, ends = rows_by_number(numbers, len(names))
    runs = np.split(order, ends[:-1])
    keys = _readable(chunk.values)
    weights = None if chunk.weights is None else _readable(chunk.weights)

    sketches: dict[int, Sketch] = {}
    errors: dict[int, Exception] = {}

    def count(number: int) -> None:
        rows = runs[number]
        try:
            sketches[number].update(_taken(keys, rows), _taken(weights, rows))
        except (TypeError, ValueError, OverflowError) as error:
            errors[_renumber(error, rows, chunk.position)] = error

    for first in range(0, len(names), GROUPS_BETWEEN_CHECKS):
        some = range(first, min(first + GROUPS_BETWEEN_CHECKS, len(names)))
        sketches = {number: change.sketch(names[number]) for number in some}
        share_out(count, some, threads)
        for number in some:
            change.measure(names[number])
    if errors:
        raise errors[min(errors)]


def _readable(column: Column) -> Column | list[object]:
    return objects_in(column) if column.holds_objects else column


def _taken(column: Column | list[object] | None, rows: NDArray[np.uint32]) -> Any:
    if isinstance(column, list):
        return [column[row] for row in rows.tolist()]
    return None if column is None else TakenColumn(column, rows)


def _renumber(error: Exception, rows: NDArray[np.uint32], position: int) -> int:
    """Turn a position within a group into one within the table, and give that."""
    found = re.match(r"at position (\d+): ", str(error.args[0])) if len(error.args) == 1 else None
    if found is None:
        return position + int(rows[0])
    position += int(rows[int(found[1])])
    error.args = (error.args[0][found.end() :],)
    refusals.add_position(error, position)
    return position
