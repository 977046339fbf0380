"""The design that `SparseRecovery` and `L0Sampler` share: tables of cells that can be peeled.

A cell holds the sums of w, of w·checksum(key) and of w·(each 64-bit word of the key), all modulo
2**128. If one key is alone in a cell, dividing by the first sum gives it back and the checksum
confirms it. Taking it out of its cells in the other rows leaves further keys alone, and so on.
"""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamsketch._core.binary import Reader, Writer, require
from streamsketch._core.errors import RecoveryError
from streamsketch._core.refusals import INT64_MAX, overflow

from .recovering import Recovering
from .stored_cells import read_cells, write_cells

# Of shape (levels, depth, width, lanes, 2): each sum is a low word and a high word.
Cells = NDArray[np.uint64]
# Merges stop here, long before a sum of weights could wrap.
_HIGH_WORD_LIMIT = 2**48


class Shape(NamedTuple):
    levels: int
    depth: int
    width: int
    lanes: int
    words: int = 2


def risk_bits(delta: float) -> int:
    """log2(1 / delta), rounded up."""
    return 1 - math.frexp(delta)[1]


def table_size(capacity: int, delta: float) -> tuple[int, int]:
    """The (depth, width) from which `capacity` keys peel, but for `delta`.

    Stored sketches depend on this, so it is all exact arithmetic.
    """
    bits = risk_bits(delta)
    # Four rows peel in nearly the fewest cells. A small delta takes more, up to the kernel's limit,
    # because each further row makes two keys less likely to share all their cells.
    depth = min(8, 4 + bits // 12)
    # Many keys get stuck unless each has 1.30 cells at depth 4, and up to 1.87 at depth 8. This
    # gives them 1.5 to 2.5, and a margin that grows like the standard deviation of a count.
    cells = (depth + 2) * capacity // 4 + 2 * math.isqrt(capacity * bits)
    # Few keys fail when two share every cell, which is given a quarter of delta.
    numerator, denominator = delta.as_integer_ratio()
    needed = 2 * capacity * (capacity - 1) * denominator
    width = 0
    for bit in reversed(range((needed // numerator).bit_length() // depth + 1)):
        if (width | 1 << bit) ** depth * numerator < needed:
            width |= 1 << bit
    return depth, max(width, cells // depth) + 1


def _sums(cells: Cells) -> NDArray[Any]:
    """The sums along each row, as Python integers of shape (levels, depth, lanes)."""
    quarters = cells.view(np.uint32).sum(axis=2, dtype=np.uint64).astype(object)
    sums: NDArray[Any] = quarters @ np.array([1, 2**32, 2**64, 2**96], object) % 2**128
    return sums


class Peeling(Recovering[Cells]):
    # The engine provides these two. Hold the lock.

    @abstractmethod
    def _is_single(self, cell: Cells) -> bool:
        """Does this cell hold exactly one key?"""

    @abstractmethod
    def _peel(self, number: int) -> tuple[list[tuple[int, Any, int]], bool]:
        """The (rank, key, weight) that one level gives up, and whether that was all of it."""

    @property
    @abstractmethod
    def _levels_and_capacity(self) -> tuple[int, int]:
        """The number of levels, and of keys that each must be able to give up."""

    @functools.cached_property
    def _shape(self) -> Shape:
        levels, capacity = self._levels_and_capacity
        lanes = 2 + max(1, (self.max_key_bytes + 7) // 8)
        return Shape(levels, *table_size(capacity, self.delta), lanes)

    @property
    def _header_mask(self) -> int:
        """The bits of a checksum that hold 4 × the key's size + its kind."""
        return (4 << self.max_key_bytes.bit_length()) - 1

    def _footprint(self) -> int:
        return 8 * math.prod(self._shape)

    def _survivors(self, level: int) -> tuple[list[tuple[int, Any, int]], bool]:
        """`_peel`, with its keys vetted."""
        found, complete = self._peel(level)
        weights = {rank: weight for rank, _, weight in found}
        if len(weights) < len(found):
            # No stream gives a key twice, only stored bytes that were tampered with.
            return [], False
        if max(map(abs, weights.values()), default=0) > INT64_MAX:
            raise RecoveryError(
                f"a key of this {type(self).__name__} has a net weight beyond int64; "
                "scale the weights down"
            )
        return found, complete

    def _sum_of_states(self, mine: Cells, theirs: Cells, sign: int) -> Cells:
        if sign > 0:
            mine += theirs
            mine[..., 1] += mine[..., 0] < theirs[..., 0]
        else:
            mine[..., 1] -= mine[..., 0] < theirs[..., 0]
            mine -= theirs
        low, high = np.moveaxis(mine.view(np.int64)[..., 0, :], -1, 0)
        beyond_int64 = (high != low >> 63) | (low < -INT64_MAX)
        runaway = (high > _HIGH_WORD_LIMIT) | (high < -_HIGH_WORD_LIMIT)
        if runaway.any() or any(map(self._is_single, mine[beyond_int64])):
            raise overflow(self)
        return mine

    def _write(self, writer: Writer, state: Cells) -> None:
        write_cells(writer, state.reshape(-1, 2 * self._shape.lanes))

    def _read(self, reader: Reader, total: Any) -> Cells:
        shape = self._shape
        cells = read_cells(reader, math.prod(shape[:3]), 2 * shape.lanes, signed=False)
        sums = _sums(cells.reshape(shape))
        require((sums == sums[:, :1]).all(), "its rows have different sums")
        require(sums[:, 0, 0].sum() % 2**128 == total % 2**128, "its cells do not sum to its total")
        return cells.reshape(shape)
