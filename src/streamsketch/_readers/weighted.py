"""Keys and their weights, opened together and kept in step however each is chunked."""

from __future__ import annotations

import contextlib
from collections.abc import Generator, Hashable, Iterator, Mapping
from typing import Any

from streamsketch._core.refusals import too_few_weights, too_many_weights

from . import roles
from .arrays import objects_of
from .columns.column import Column
from .columns.composite_columns import ChainedColumn
from .columns.listed_columns import ListedWeights
from .frames import is_frame, rows_of
from .lazy import warn_if_run_apart
from .names import ColumnNameError, listed, place_of
from .sources import Source, is_container, open_source, unwrapped
from .tables import Batch, NotATableError, Pick, open_picked

_END = object()


class Weights:
    """No weights at all; the subclasses hand out real ones, in order."""

    def take(self, count: int) -> Column | None:
        """The next `count` weights."""
        return None

    def for_iterable(self) -> Column | Iterator[Any] | None:
        """All the weights, for keys that come from a Python iterable."""
        return None

    def finish(self, position: int) -> None:
        """Refuse weights beyond the last key, which was at `position`."""


class IteratedWeights(Weights):
    def __init__(self, weights: Iterator[Any], real: bool) -> None:
        self._weights = weights
        self._real = real
        self._taken = 0

    def take(self, count: int) -> Column:
        column = ListedWeights(self._weights, count, self._real)
        self._taken += column.length
        if column.length < count:
            raise too_few_weights(self._taken)
        return column

    def for_iterable(self) -> Iterator[Any]:
        return self._weights

    def finish(self, position: int) -> None:
        if next(self._weights, _END) is not _END:
            raise too_many_weights(position)


class ColumnWeights(Weights):
    def __init__(self, batches: Iterator[Column], is_whole: bool, real: bool) -> None:
        self._batches = batches
        self._is_whole = is_whole
        self._real = real
        self._batch = Column(0)
        self._row = self._taken = 0
        self._iterated: IteratedWeights | None = None

    def _has_more(self) -> bool:
        while self._row == self._batch.length:
            batch = next(self._batches, None)
            if batch is None:
                return False
            self._batch, self._row = batch, 0
        return True

    def take(self, count: int) -> Column:
        pieces = []
        while count:
            if not self._has_more():
                raise too_few_weights(self._taken)
            rows = min(count, self._batch.length - self._row)
            pieces.append((self._batch, self._row, self._row + rows))
            self._row += rows
            self._taken += rows
            count -= rows
        if len(pieces) == 1 and pieces[0][1] == 0:
            return pieces[0][0]
        return ChainedColumn(pieces)

    def for_iterable(self) -> Column | Iterator[Any]:
        if self._is_whole:
            self._batch = next(self._batches)
            self._row = self._taken = self._batch.length
            return self._batch
        rows = (weight for batch in self._batches for weight in objects_of(batch))
        self._iterated = IteratedWeights(rows, self._real)
        return rows

    def finish(self, position: int) -> None:
        if self._iterated is not None:
            self._iterated.finish(position)
        elif self._taken > position or self._has_more():
            raise too_many_weights(position)


class NamedWeights(Weights):
    """A table's column `name`. Each batch of keys that `keys_of` gives brings its own weights."""

    def __init__(self, name: Hashable, real: bool, role: str) -> None:
        self._name = name
        self._real = real
        self._role = role
        self._key_names: list[Hashable] | None = None
        self._column = Column(0)

    def pick(self, names: list[Hashable]) -> list[Pick]:
        """The columns of the key, and after them the weights."""
        weighing = place_of(self._name, names)
        others = [place for place in range(len(names)) if place != weighing]
        if not others:
            raise ValueError(f"weights={self._name!r} leaves the table no column for the keys")
        key_names = [names[place] for place in others]
        if self._key_names not in (None, key_names):
            raise ColumnNameError(
                f"the keys were {listed(self._key_names)}, but a later table has "
                f"{listed(key_names)}; select the same columns from each"
            )
        self._key_names = key_names
        return [*(Pick(place, self._role) for place in others), Pick(weighing, roles.WEIGHTS)]

    def keys_of(self, batches: Iterator[Batch]) -> Generator[Column]:
        for batch in batches:
            *columns, self._column = (column for _, column in batch.columns)
            yield rows_of(columns, self._column.length)

    def take(self, count: int) -> Column:
        if self._column.holds_objects:
            return ListedWeights(iter(objects_of(self._column)), count, self._real)
        return self._column


@contextlib.contextmanager
def open_weighted(
    keys: Any, weights: Any, real: bool, role: str = roles.KEYS
) -> Iterator[tuple[Source, Weights]]:
    """Open both. `weights` is None, a container, or the name of a column of the table `keys`."""
    keys, keeps_missing = unwrapped(keys)
    open_both = _open_named if weights is not None and _is_name(weights, keys) else _open_paired
    with open_both(keys, weights, real, role) as (source, weighing):
        if keeps_missing:
            source.keep_missing()
        yield source, weighing


def _is_name(weights: Any, keys: Any) -> bool:
    if isinstance(weights, str):
        return True
    # pandas names columns with numbers too. Any other number is a mistake for a column of them.
    return is_frame(keys) and not is_container(weights) and weights in keys.columns


@contextlib.contextmanager
def _open_named(
    table: Any, name: Hashable, real: bool, role: str
) -> Iterator[tuple[Source, Weights]]:
    weights = NamedWeights(name, real, role)
    try:
        with open_picked(table, weights.pick) as opened:
            keys = weights.keys_of(opened.batches)
            source = Source(stream=keys) if opened.rows is None else Source(column=next(keys))
            with source:
                yield source, weights
    except NotATableError:
        raise TypeError(
            f"weights={name!r} names a column, but the keys are not a table; "
            "pass a table, or an iterable, array or column of weights"
        ) from None


@contextlib.contextmanager
def _open_paired(
    keys: Any, weights: Any, real: bool, role: str
) -> Iterator[tuple[Source, Weights]]:
    """Lengths that are known to differ are refused before anything is read."""
    if isinstance(keys, Mapping):
        if weights is not None:
            raise ValueError("a mapping carries its own weights; pass weights=None, or list(keys)")
        keys, weights = keys.keys(), keys.values()
    elif weights is not None:
        weights, _ = unwrapped(weights)
        if isinstance(weights, Mapping):
            raise TypeError(
                "weights must be in the order of the keys; pass a mapping as keys instead"
            )
        warn_if_run_apart(
            [keys, weights], 'pass one table with both, as in update(table, weights="w")'
        )
    with open_source(keys, role, "add(key)") as source:
        if weights is None:
            yield source, Weights()
            return
        with open_source(weights, roles.WEIGHTS, "add(key, weight)") as weighing:
            if None not in (source.length, weighing.length) and source.length != weighing.length:
                raise ValueError(
                    f"keys and weights differ in length ({source.length} and {weighing.length})"
                )
            yield source, _weights_of(weighing, real)


def _weights_of(source: Source, real: bool) -> Weights:
    if source.batches is None or source.holds_objects:
        return IteratedWeights(iter(source), real)
    return ColumnWeights(source.batches, source.is_whole, real)
