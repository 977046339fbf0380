"""Exact recovery of a sparse vector: the invertible table of Goodrich and Mitzenmacher."""

from __future__ import annotations

from typing import Any

from streamsketch._core.arguments import DEFAULT_DELTA
from streamsketch._core.errors import RecoveryError
from streamsketch._core.settings import Size

from .cells import Peeling
from .kernels.peeling import PeelingKernel
from .recovering import key_order


class SparseRecoveryDesign(Peeling):
    capacity = Size("The most surviving keys that can be given back.")

    def __init__(
        self,
        capacity: int = 1000,
        *,
        delta: float = DEFAULT_DELTA,
        max_key_bytes: int = 0,
        seed: int | None = 0,
    ) -> None:
        self._configure(capacity=capacity, delta=delta, max_key_bytes=max_key_bytes, seed=seed)

    @property
    def _levels_and_capacity(self) -> tuple[int, int]:
        return 1, self.capacity

    def recover(self) -> dict[Any, int]:
        """Every key whose net weight is not zero, with that weight. The sketch does not change.

        The keys are sorted: numbers, bytes, str, tuples, times, UUIDs, and last `NULL`.

        Raises
        ------
        RecoveryError
            If more than `capacity` keys survive; otherwise with probability at most `delta`.
        """
        with self._lock:
            found, complete = self._survivors(0)
        if len(found) > self.capacity:
            raise RecoveryError(
                f"{'' if complete else 'at least '}{len(found):,} keys survive, more than "
                f"capacity={self.capacity:,}; sketch the stream again with a larger capacity"
            )
        if not complete:
            raise RecoveryError(
                f"cannot recover the keys: more than capacity={self.capacity:,} survive, or the "
                "seed was unlucky; sketch the stream again with a larger capacity, which "
                "TurnstileDistinct can estimate"
            )
        weights = {key: weight for _, key, weight in found}
        if len(weights) < len(found):
            raise RecoveryError(
                "two different keys come back as equal NumPy values, as an aware and a naive time "
                "beyond the range of datetime can; convert them to one type"
            )
        # Keys of one plain type sort several times faster by themselves.
        is_plain = set(map(type, weights)) in ({int}, {str}, {bytes})
        return {key: weights[key] for key in sorted(weights, key=None if is_plain else key_order)}


class SparseRecovery(PeelingKernel, SparseRecoveryDesign):
    """Give back every surviving key and its exact net weight, if there are at most `capacity`.

    Any number of keys may pass through, as long as all but `capacity` cancel in the end: the
    difference of two huge tables that nearly agree, say. An answer is complete and exact, or else
    a `RecoveryError`, unless two keys share a fingerprint or a checksum. A row that holds a null is
    skipped: pass tables through `keep_missing`. With integer keys a large sketch takes about 80
    bytes for each unit of capacity. If more keys may survive, `L0Sampler` gives a sample of them
    and `TurnstileHeavyHitters` the largest.

    Parameters
    ----------
    capacity
        The most keys that may survive.
    delta
        The probability of failing although at most `capacity` do, treating the hash as random.
    max_key_bytes
        The room for a key. Integers of 64 bits and `NULL` need none, text its length in UTF-8, and
        a row about 10 bytes for each number. A key that does not fit is refused with the size that
        would do. Each 8 bytes after the first 8 add a third of the size without them.
    seed
        Sketches merge only if their seeds are equal.

    Examples
    --------
    >>> here, there = SparseRecovery(10), SparseRecovery(10)
    >>> here.update(range(100_000))
    >>> there.update(range(2, 100_001))
    >>> (here - there).recover()
    {0: 1, 1: 1, 100000: -1}
    """
