"""What Misra-Gries and Space-Saving share: sizing, queries and the stored form."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamsketch._core import records
from streamsketch._core.arguments import DEFAULT_DELTA, accuracy, fraction, size_for, whole
from streamsketch._core.binary import Reader, Writer, require
from streamsketch._core.estimate import Estimate, exact
from streamsketch._core.settings import Size
from streamsketch._core.sketch import CountingSketch
from streamsketch._engine.queries import PointQueries

from .heavy_hitter import HeavyHitter
from .kernels.frequent import fingerprint_records
from .summary import Summary, byte_order


def bounded(count: int, lower: int, upper: int) -> Estimate:
    """A count between bounds that cannot fail, and that rounding to floats does not break."""
    if lower == upper:
        return exact(count)
    low, high = float(lower), float(upper)
    return Estimate(
        count,
        math.nextafter(low, 0) if low > lower else low,
        math.nextafter(high, math.inf) if high < upper else high,
        1.0,
    )


class FrequentKeys(PointQueries, CountingSketch[Summary]):
    _FOR_DELETIONS = "TurnstileHeavyHitters"
    # A new key takes over the count of the key that it evicts.
    _INHERITS: ClassVar[bool]
    _KEEPS_KEYS: ClassVar[bool] = True
    # With this many buckets to a counter, few searches meet a key other than their own.
    _SPARSENESS: ClassVar[int] = 8

    capacity = Size("The most keys that it holds.", high=2**30)

    def __init__(
        self,
        capacity: int | None = None,
        *,
        epsilon: float | None = None,
        delta: float | None = None,
    ) -> None:
        if wanted := accuracy(epsilon, delta, (1e-3, DEFAULT_DELTA), capacity=capacity):
            capacity = self._capacity_for(wanted[0])
        self._configure(capacity=1024 if capacity is None else capacity)

    @abstractmethod
    def _look_up(self, record: bytes) -> tuple[int, int, int]:
        """A key's count, its Space-Saving error, and the floor. Hold the lock."""

    @abstractmethod
    def _bounds(self, count: Any, error: Any, floor: int) -> tuple[Any, Any]:
        """The least and the most that the true count can be; for numbers or arrays."""

    @abstractmethod
    def _check(self, summary: Summary, spare: int) -> None:
        """Require this kind's own invariants. `spare` is the total less the sum of the counts."""

    @property
    def _order_free(self) -> bool:
        return False

    def _capacity_for(self, epsilon: float) -> int:
        return size_for(1 / epsilon - (not self._INHERITS))

    @property
    def _key_seed(self) -> int:
        return int(self._settings.get("seed", 0))

    @property
    def _bucket_bits(self) -> int:
        # Once the table is out of the cache, a sparse one only adds misses.
        buckets = max(min(self._SPARSENESS * self.capacity, 2**16), 2 * self.capacity)
        return (buckets - 1).bit_length()

    def _footprint(self) -> int:
        return (self.capacity + 1) * (52 + 32 * self._KEEPS_KEYS) + (4 << self._bucket_bits)

    def _summary(
        self, floor: int, fingerprints: Any, counts: ArrayLike, errors: ArrayLike, kept: list[bytes]
    ) -> Summary:
        """The state for an engine's rows. Their order matters only to Space-Saving."""
        held = np.empty(len(fingerprints), object)
        if self._KEEPS_KEYS:
            held[:] = kept
        summary = Summary(
            floor,
            np.asarray(fingerprints).view(np.uint64),
            np.asarray(counts, np.int64),
            np.asarray(errors, np.int64),
            held,
        )
        if self._INHERITS:
            return summary
        return summary.rows(np.argsort(byte_order(summary.fingerprints)))

    def _write(self, writer: Writer, state: Summary) -> None:
        writer.unsigned(state.floor)
        writer.unsigned(len(state.counts))
        writer.integers(state.counts)
        if self._INHERITS:
            writer.integers(state.errors)
        if self._KEEPS_KEYS:
            writer.raw(b"".join(state.records.tolist()))
        else:
            writer.words(state.fingerprints)

    def _read(self, reader: Reader, total: Any) -> Summary:
        floor, size = reader.unsigned(total), reader.unsigned(self.capacity)
        counts = reader.integers(size)
        errors = reader.integers(size) if self._INHERITS else np.zeros(size, np.int64)
        if self._KEEPS_KEYS:
            kept = [records.read_record(reader) for _ in range(size)]
            fingerprints = fingerprint_records(kept, self._key_seed)
        else:
            kept, fingerprints = [], reader.words(size)
        require(len(np.unique(fingerprints)) == size, "it holds a key twice")
        require((counts > 0).all(), "a count is not positive")
        spare = total - sum(counts.tolist())
        require(spare >= 0 and (floor or not spare), "its counts do not go with its total")
        summary = self._summary(floor, fingerprints, counts, errors, kept)
        require((summary.fingerprints == fingerprints).all(), "its keys are out of order")
        self._check(summary, spare)
        return summary

    def estimate(self, key: Any, *, confidence: float = 0.95) -> Estimate:
        """``s[key]`` with bounds that cannot fail, whatever `confidence` is asked for."""
        fraction("confidence", confidence)
        record = records.encode(key)
        if record is None:
            return exact(0)
        with self._lock:
            count, error, floor = self._look_up(record)
        return bounded(count, *self._bounds(count, error, floor))

    def most_common(self, n: int | None = None) -> list[tuple[Any, int]]:
        """The `n` held keys with the highest counts, or all of them, as (key, count) pairs."""
        limit = None if n is None else whole("n", n, 0)
        summary = self._snapshot().state
        top = summary.rows(summary.ranking()[:limit])
        return list(zip(_keys(top.records), top.counts.tolist(), strict=True))

    def heavy_hitters(self, phi: float, *, certain: bool = False) -> list[HeavyHitter]:
        """Every key that may make up more than `phi` of the total, heaviest first.

        With `certain`, only the keys that are sure to.

        Raises
        ------
        ValueError
            If a key that is not held could be above `phi`, so that the list could be incomplete.
            That never happens for ``phi >= 1 / capacity``, or with `certain`.
        """
        phi = fraction("phi", phi)
        total, _, summary = self._snapshot()
        threshold = math.floor(phi * total)
        if summary.floor > threshold and not certain:
            raise ValueError(
                f"this {type(self).__name__} may have dropped keys above phi={phi!r}; ask for a "
                f"phi above {summary.floor / total:.3g}, pass certain=True, or build it with "
                f"epsilon={phi!r}"
            )
        lower, upper = self._bounds(summary.counts, summary.errors, summary.floor)
        rows = summary.ranking()
        rows = rows[(lower if certain else upper)[rows] > threshold]
        numbers = (column[rows].tolist() for column in (summary.counts, lower, upper))
        return list(map(HeavyHitter, _keys(summary.records[rows]), *numbers))


def _keys(held: NDArray[np.object_]) -> list[Any]:
    return [records.decode(record) for record in held.tolist()]
