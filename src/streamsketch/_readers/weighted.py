"""Keys and their weights, opened together and kept in step however each is chunked."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

from streamsketch._core.refusals import too_few_weights, too_many_weights

from .columns.column import Column
from .columns.composite_columns import ChainedColumn
from .columns.listed_columns import ListedWeights
from .sources import Source, objects_of, open_source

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


def _weights_of(source: Source, real: bool) -> Weights:
    if source.batches is None or source.holds_objects:
        return IteratedWeights(iter(source), real)
    return ColumnWeights(source.batches, source.is_whole, real)


@contextlib.contextmanager
def open_weighted(keys: Any, weights: Any, real: bool) -> Iterator[tuple[Source, Weights]]:
    """Open both. Lengths that are known to differ are refused before anything is read."""
    if isinstance(keys, Mapping):
        if weights is not None:
            raise ValueError("a mapping carries its own weights; pass weights=None, or list(keys)")
        keys, weights = keys.keys(), keys.values()
    elif isinstance(weights, Mapping):
        raise TypeError("weights must be in the order of the keys; pass a mapping as keys instead")
    with open_source(keys, "keys", "add(key)") as source:
        if weights is None:
            yield source, Weights()
            return
        with open_source(weights, "weights", "add(key, weight)") as weighing:
            if None not in (source.length, weighing.length) and source.length != weighing.length:
                raise ValueError(
                    f"keys and weights differ in length ({source.length} and {weighing.length})"
                )
            yield source, _weights_of(weighing, real)
