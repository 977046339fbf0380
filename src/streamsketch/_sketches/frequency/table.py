"""The design shared by sketches that are one table of counters."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from streamsketch._core.binary import Reader, Writer
from streamsketch._core.counters import Counters, add_counters, read_counters, write_counters
from streamsketch._core.estimate import Estimate, between
from streamsketch._core.settings import CounterType, Seed, Size
from streamsketch._core.sketch import CountingSketch, Linear

Result = TypeVar("Result")


def rows_per_word(radix: int, bits: int) -> int:
    """How many digits in base `radix` to take from a hash word of `bits` uniform bits.

    Unless the digits are whole groups of bits, 8 bits stay unused, which keeps them jointly
    uniform to within 1 part in 256.
    """
    usable = bits if radix & (radix - 1) == 0 else bits - 8
    return max((rows for rows in range(1, 6) if radix**rows <= 2**usable), default=1)


def scaled(
    value: float, lower: float, upper: float, first: float, second: float, confidence: float
) -> Estimate:
    """An estimate of a product, with the scales of `Table._as_floats` put back."""
    return between(
        value * first * second, lower * first * second, upper * first * second, confidence
    )


class Table(Linear[Counters], CountingSketch[Counters]):
    width = Size("Counters in each row.", high=2**31)
    depth = Size("Number of rows.", high=2**20)
    dtype = CounterType('The type of the counters, "int64" or "float64".')
    seed = Seed()

    _remembered: tuple[object, Any] = (None, None)

    @property
    @abstractmethod
    def _table(self) -> Counters:
        """The counters themselves. Hold the lock, and do not change them."""

    @property
    @abstractmethod
    def _revision(self) -> int: ...

    @property
    def _shape(self) -> tuple[int, int]:
        return self._settings["depth"], self._settings["width"]

    @property
    def _real(self) -> bool:
        return self.dtype == "float64"

    @property
    def counters(self) -> Counters:
        """A read-only copy of the counters, of shape ``(depth, width)``."""
        counters = self._snapshot().state
        counters.flags.writeable = False
        return counters

    def _remember(self, question: object, work: Callable[[], Result]) -> Result:
        """Scan the table once for a run of like queries. Hold the lock."""
        if self._remembered[0] != (self._revision, question):
            self._remembered = (self._revision, question), work()
        answer: Result = self._remembered[1]
        return answer

    def _as_floats(self) -> tuple[Counters, float]:
        """The counters over a power of two that keeps their fourth powers finite, and that scale.

        Hold the lock.
        """
        table = self._table.astype(np.float64)
        exponent = int(np.frexp(max(table.max(), -table.min()))[1]) - 1
        return np.ldexp(table, -exponent, out=table), 2.0**exponent

    def _footprint(self) -> int:
        return 8 * self.width * self.depth

    def _sum_of_states(self, mine: Counters, theirs: Counters, sign: int) -> Counters:
        return add_counters(self, mine, theirs, sign)

    def _write(self, writer: Writer, state: Counters) -> None:
        write_counters(writer, state)

    def _read(self, reader: Reader, total: Any) -> Counters:
        return read_counters(reader, self.width * self.depth, self._real).reshape(self._shape)
