"""The Count-Sketch of Charikar, Chen and Farach-Colton."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from streamsketch._core import records
from streamsketch._core.arguments import DEFAULT_DELTA, accuracy, fraction
from streamsketch._core.estimate import Estimate, between, exact
from streamsketch._core.tails import median_shape, modelled_risk, row_risk, stricter
from streamsketch._engine.queries import PointQueries

from .kernels.count_sketch import CountSketchKernel
from .second_moment import SignedTable
from .table import rows_per_word


class CountSketchDesign(PointQueries, SignedTable):
    def __init__(
        self,
        *,
        epsilon: float | None = None,
        delta: float | None = None,
        width: int | None = None,
        depth: int | None = None,
        dtype: Any = "int64",
        seed: int | None = 0,
    ) -> None:
        if wanted := accuracy(epsilon, delta, (0.05, DEFAULT_DELTA), width=width, depth=depth):
            # F2 needs twice the width that a point query does.
            width, depth = median_shape(2, *wanted)
        self._configure(
            width=2048 if width is None else width,
            depth=5 if depth is None else depth,
            dtype=dtype,
            seed=seed,
        )

    @property
    def _rows_per_word(self) -> int:
        return rows_per_word(2 * self.width, 60)

    @property
    def _row_factor(self) -> int:
        return self.width

    def estimate(self, key: Any, *, confidence: float = 0.95) -> Estimate:
        """``s[key]``, with an interval taken from the spread of the table's own counters."""
        confidence = fraction("confidence", confidence)
        if records.encode(key) is None:
            return exact(0)
        with self._lock:
            value = self[key]
            margin = self._remember(confidence, lambda: self._margin(confidence))
        if margin is None:
            return exact(0)
        return between(value, value - margin, value + margin, confidence)

    def _margin(self, confidence: float) -> float | None:
        """How far a median of rows may be off; None if the table is empty.

        What other keys put in a key's cell is a draw from the same symmetric distribution as any
        other counter, so a quantile of the counters' sizes bounds it.
        """
        sizes = np.abs(self._table).reshape(-1)
        if not sizes.any():
            return None
        tail = row_risk(self.depth, modelled_risk(confidence) / 2)
        rank = math.ceil((1 - min(2 * tail, 0.9)) * (sizes.size + 1))
        if rank > sizes.size - self.depth:
            # Too few counters to see that far into the tail, so fall back on Chebyshev.
            f2 = self.f2(confidence=stricter(confidence)).upper
            return math.sqrt(f2 / self.width / row_risk(self.depth, (1 - confidence) / 2))
        sizes.partition(rank - 1)
        # A median of an even number of integers is rounded.
        return float(sizes[rank - 1]) + (0.5 if self.depth % 2 == 0 and not self._real else 0)


class CountSketch(CountSketchKernel, CountSketchDesign):
    """Estimate any key's net weight, F2 and join sizes, on streams with deletions.

    Each row adds ``sign(key) * weight`` to one of `width` counters. ``s[key]`` is the median over
    rows of sign times counter: unbiased, and accurate in proportion to the stream's L2 norm. If
    no count is ever negative and the stream is skewed, `CountMin` is faster and never too low.

    Parameters
    ----------
    epsilon, delta
        With probability ``1 - delta``, ``s[key]`` is within ``epsilon * sqrt(F2)``, `f2` within
        ``epsilon * F2``, and `inner_product` within ``epsilon * sqrt(F2(a) * F2(b))``. If only
        one is given, the other is 0.05 or 0.01.
    width, depth
        The sizes instead; 2048 and 5 by default. With an even depth, the median of integer
        counters is rounded towards zero.
    dtype
        ``"int64"`` for exact counters, or ``"float64"`` for real weights.
    seed
        Sketches merge only if their seeds are equal.

    Examples
    --------
    >>> today, yesterday = CountSketch(), CountSketch()
    >>> today.update(["a", "b", "a"])
    >>> yesterday.update(["b", "b", "b"])
    >>> change = today - yesterday
    >>> change["a"], change["b"], float(change.f2())
    (2, -2, 8.0)
    """
