"""`update`: from the user's containers to a kernel, so that an error leaves nothing half done."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from .._kernels.column import Column
from .._readers.weighted import Weights, open_weighted
from .arguments import worker_count
from .threads import run_threads

# In nanoseconds: how long Ctrl-C may have to wait, and the least work worth a thread.
SLICE = 20e6
WORTH_A_THREAD = 150e3
# Weights from a Python iterable are parsed this many at a time.
PIECE = 1 << 16


class Piece(NamedTuple):
    """Rows `start` to `stop` of a column, which stand at `position` in the whole stream."""

    keys: Column
    start: int
    stop: int
    weights: Column | None
    first_weight: int
    position: int

    def cut(self, rows: int) -> Iterator[Piece]:
        for skip in range(0, self.stop - self.start, rows):
            yield Piece(
                self.keys,
                self.start + skip,
                min(self.stop, self.start + skip + rows),
                self.weights,
                self.first_weight + skip,
                self.position + skip,
            )

    def feed(self, kernel: Any, rehearse: bool = False) -> float:
        """Count the rows. A rehearsal only checks them, and gives their mass."""
        mass: float = kernel._feed(*self, rehearse)
        return mass

    def feed_in_slices(self, kernel: Any) -> Iterator[None]:
        """Count the rows, with a pause for Ctrl-C after each slice."""
        for piece in self.cut(int(SLICE / (kernel._key_cost + 4)) + 1):
            piece.feed(kernel)
            yield


def update(kernel: Any, keys: Any, weights: Any, workers: Any) -> None:
    threads = 1 if type(workers) is int and workers == 1 else worker_count(workers)
    if weights is None and type(keys) is list:
        kernel._drain(keys, None, 0, 0, False)
        return
    with open_weighted(keys, weights, kernel._real) as (source, weighing):
        position = 0
        if source.batches is None:
            position, _ = kernel._drain(source.iterable, weighing.for_iterable(), 0, 0, False)
        else:
            for column in source.batches:
                _count_batch(kernel, column, weighing, position, source.is_whole, threads)
                position += column.length
        weighing.finish(position)


@contextlib.contextmanager
def undone_on_error(sketch: Any) -> Iterator[None]:
    with sketch._lock:
        backup = sketch._snapshot()
        try:
            yield
        except BaseException:
            sketch._restore(*backup)
            raise


def _count_batch(
    kernel: Any, keys: Column, weights: Weights, position: int, is_last: bool, threads: int
) -> None:
    """Count all of a batch or none of it."""
    rows = keys.length
    if weights.is_lazy and rows > PIECE:
        with undone_on_error(kernel):
            for start in range(0, rows, PIECE):
                stop = min(rows, start + PIECE)
                piece = Piece(keys, start, stop, weights.take(stop - start), 0, position + start)
                for _ in piece.feed_in_slices(kernel):
                    pass
            if is_last:
                weights.finish(position + rows)
        return
    batch = Piece(keys, 0, rows, weights.take(rows), 0, position)
    if is_last:
        weights.finish(position + rows)
    if threads > 1 and _count_in_parallel(kernel, batch, threads):
        return
    with kernel._lock:
        if _cannot_fail(kernel, batch):
            batch.feed(kernel)
            return
        with undone_on_error(kernel):
            for _ in batch.feed_in_slices(kernel):
                pass


def _cannot_fail(kernel: Any, batch: Piece) -> bool:
    """Is the batch sure to be counted, and too short to need Ctrl-C?

    If not, it needs a backup of the sketch. Where that would cost more than reading the batch
    twice, it is read twice, and its errors are raised here.
    """
    keys, rows = batch.keys, batch.stop
    # Copying a byte takes about a nanosecond, and is given at most a tenth of the time.
    nbytes = kernel._held_bytes()
    if rows * kernel._key_cost > max(SLICE, 10 * nbytes):
        return False
    screened = kernel._key_limit is not None and not keys.all_int64
    if batch.weights is None and not keys.fallible and not screened:
        return bool(kernel._has_room(rows))
    return 4 * rows < nbytes and bool(kernel._has_room(batch.feed(kernel, rehearse=True)))


def _count_in_parallel(kernel: Any, batch: Piece, threads: int) -> bool:
    """Give each thread an empty sketch and a share of the rows, then merge.

    False means that nothing was changed and one thread should do the work: because that is
    quicker, or to find the first error, or because an overflow could depend on the order.
    """
    if not kernel._order_free or batch.keys.holds_objects:
        return False
    overhead = WORTH_A_THREAD + 2 * kernel._held_bytes()
    threads = min(threads, int(batch.stop * kernel._key_cost / overhead), batch.stop)
    if threads < 2:
        return False
    shares = list(batch.cut(-(-batch.stop // threads)))
    parts = [kernel._blank() for _ in shares]
    try:
        run_threads(list(map(Piece.feed_in_slices, shares, parts)))
    except (TypeError, ValueError, OverflowError):
        return False
    with kernel._lock:
        if not kernel._has_room(sum(part._mass for part in parts)):
            return False
        for part in parts[1:]:
            parts[0].merge(part)
        kernel.merge(parts[0])
    return True
