"""`update`: from the user's containers to a kernel, so that an error leaves nothing half done."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from streamsketch._core.arguments import worker_count
from streamsketch._core.threads import run_threads
from streamsketch._readers.columns.column import Column
from streamsketch._readers.weighted import open_weighted

from .lookup import SLICE_NS

# The least work that is worth a thread, in nanoseconds.
WORTH_A_THREAD = 150e3
# Threads take shares as they finish them, so that a slow or busy core does not hold up the rest.
SHARES_PER_THREAD = 16
# The most Python objects that are turned into records at once.
MOST_LISTED = 1 << 17

Result = TypeVar("Result")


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
        for piece in self.cut(int(SLICE_NS / (kernel._key_cost + 4)) + 1):
            piece.feed(kernel)
            yield


def update(kernel: Any, keys: Any, weights: Any, workers: Any) -> None:
    threads = 1 if type(workers) is int and workers == 1 else worker_count(workers)
    if weights is None and type(keys) is list:
        kernel._drain(keys, None, 0, 0)
        return
    with open_weighted(keys, weights, kernel._real) as (source, weighing):
        position = 0
        if source.batches is None:
            position = kernel._drain(source.iterable, weighing.for_iterable(), 0, 0)
        else:
            for column in source.batches:
                # The user's iterable of weights runs here, before the lock is taken.
                batch = Piece(column, 0, column.length, weighing.take(column.length), 0, position)
                position += column.length
                if source.is_whole:
                    weighing.finish(position)
                _count_batch(kernel, batch, threads)
        weighing.finish(position)


def atomically(sketch: Any, work: Callable[[], Result]) -> Result:
    """Do `work` under the lock, and undo it if it raises.

    This is no context manager, because Ctrl-C can strike before one's ``__exit__`` has begun.
    """
    with sketch._lock:
        backup = sketch._backup()
        try:
            return work()
        except BaseException:
            sketch._revert(backup)
            raise


def _count_batch(kernel: Any, batch: Piece, threads: int) -> None:
    """Count all of a batch or none of it."""
    if threads > 1 and _count_in_parallel(kernel, batch, threads):
        return
    with kernel._lock:
        if sure := _made_sure(kernel, batch):
            sure.feed(kernel)
        else:
            atomically(kernel, lambda: deque(batch.feed_in_slices(kernel), maxlen=0))


def _made_sure(kernel: Any, batch: Piece) -> Piece | None:
    """The batch, if it is sure to be counted in one step that is too short to need Ctrl-C.

    Otherwise it needs a backup of the sketch. Where that would cost more than reading the batch
    twice, it is read twice, and its errors are raised here.
    """
    rows = batch.stop
    # Copying a byte takes about a nanosecond, and is given at most a tenth of the time.
    nbytes = kernel._held_bytes()
    if rows * kernel._key_cost > max(SLICE_NS, 10 * nbytes):
        return None
    if kernel._runs_python(batch.keys):
        # Ctrl-C can interrupt that, so it must all be done before anything is counted.
        if 256 * rows > nbytes or rows > MOST_LISTED:
            return None
        batch = batch._replace(keys=kernel._listed(batch.keys.values(0, rows), batch.position))
    screened = kernel._key_limit is not None and not batch.keys.all_int64
    if batch.weights is None and not batch.keys.fallible and not screened:
        return batch if kernel._has_room(rows) else None
    return batch if 4 * rows < nbytes and kernel._has_room(batch.feed(kernel, True)) else None


def _count_in_parallel(kernel: Any, batch: Piece, threads: int) -> bool:
    """Give each thread an empty sketch and shares of the rows, then merge.

    False means that nothing was changed and one thread should do the work: because that is
    quicker, or to find the first error, or because an overflow could depend on the order.
    """
    if not kernel._order_free or batch.keys.holds_objects:
        return False
    overhead = WORTH_A_THREAD + 2 * kernel._held_bytes()
    threads = min(threads, int(batch.stop * kernel._key_cost / overhead), batch.stop)
    if threads < 2:
        return False
    parts = [kernel._blank() for _ in range(threads)]
    try:
        run_threads(list(map(_feed_shares, _deal(kernel, batch, threads), parts)))
    except (TypeError, ValueError, OverflowError):
        return False
    with kernel._lock:
        if not kernel._has_room(sum(part._mass for part in parts)):
            return False
        for part in parts[1:]:
            parts[0]._merge_in(part, 1)
        kernel._merge_in(parts[0], 1)
    return True


def _deal(kernel: Any, batch: Piece, threads: int) -> list[deque[Piece]]:
    """The shares that each thread may take."""
    rows = -(-batch.stop // threads)
    if kernel._real:
        # Rounding depends on which rows are summed together, and should not vary between runs.
        return [deque([share]) for share in batch.cut(rows)]
    rows = min(rows, max(rows // SHARES_PER_THREAD, int(WORTH_A_THREAD / kernel._key_cost)) + 1)
    return [deque(batch.cut(rows))] * threads


def _feed_shares(shares: deque[Piece], kernel: Any) -> Iterator[None]:
    while True:
        try:
            share = shares.popleft()
        except IndexError:
            return
        yield from share.feed_in_slices(kernel)
