"""F2 and inner products from rows of signed counters, for `TugOfWar` and `CountSketch`.

In both, a row gives an unbiased estimate of <x, y> whose variance is at most
``(F2(x) F2(y) + <x, y>²) / width``, and the answer is the median over rows.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Self

import numpy as np

from streamsketch._core.arguments import fraction
from streamsketch._core.counters import Counters
from streamsketch._core.estimate import Estimate, exact
from streamsketch._core.median_of_means import median_of_means
from streamsketch._core.tails import (
    chi_square_ratio,
    modelled_risk,
    normal_margin,
    row_risk,
    stricter,
)

from .table import Table, scaled

# Narrower rows are too lumpy for a limit law.
GAUSSIAN_WIDTH = 8


def _looks_gaussian(squares: Counters) -> bool:
    """Is each row's sum spread over many counters, rather than carried by a few?

    Squares of normal counters have an effective number of a third of them.
    """
    effective = squares.sum() ** 2 / np.square(squares).sum()
    return squares.shape[1] >= GAUSSIAN_WIDTH and bool(effective >= squares.size / 8)


def _f2_interval(squares: Counters, value: float, confidence: float) -> tuple[float, float]:
    depth, width = squares.shape
    if _looks_gaussian(squares):
        tail = row_risk(depth, modelled_risk(confidence) / 2)
        low, high = chi_square_ratio(width, tail), chi_square_ratio(width, min(1 - tail, 1 - 1e-16))
    else:
        # Chebyshev's inequality, which needs nothing but the 4-wise independence.
        epsilon = math.sqrt(2 / width / row_risk(depth, 1 - confidence))
        low, high = 1 - epsilon, 1 + epsilon
    return value / high, value / low if low > 0 and value else math.inf


class SignedTable(Table):
    @property
    @abstractmethod
    def _row_factor(self) -> int:
        """What turns the mean of a row's products into its estimate."""

    def _median_of_rows(self, products: Counters) -> float:
        return median_of_means(products.reshape(-1) * self._row_factor, self.depth)

    def f2(self, *, confidence: float = 0.95) -> Estimate:
        """The second moment: the sum of the squares of the keys' net weights."""
        confidence = fraction("confidence", confidence)
        with self._lock:
            table, scale = self._as_floats()
        squares = np.square(table, out=table)
        if not squares.any():
            return exact(0)
        value = self._median_of_rows(squares)
        lower, upper = _f2_interval(squares, value, confidence)
        return scaled(value, lower, upper, scale, scale, confidence)

    def inner_product(self, other: Self, *, confidence: float = 0.95) -> Estimate:
        """The sum over keys of the two net weights' product: the size of the streams' join.

        The error is in proportion to ``sqrt(F2(self) * F2(other))``, so a join far smaller than
        that is lost in the noise, and its estimate may be negative.
        """
        confidence = fraction("confidence", confidence)
        self._check_compatible(other, "multiply")
        first, second = self._both_locks(other)
        with first, second:
            (mine, my_scale), (theirs, their_scale) = self._as_floats(), other._as_floats()
        if not (mine.any() and theirs.any()):
            return exact(0)
        products = mine * theirs
        value = self._median_of_rows(products)
        squares = np.square(mine), np.square(theirs)
        norms = [self._median_of_rows(square) for square in squares]
        if all(_looks_gaussian(square) for square in squares):
            tail = row_risk(self.depth, modelled_risk(confidence) / 2)
            margin = normal_margin(min(2 * tail, 0.9)) * (1 + 2 / self.width)
            margin *= math.sqrt((norms[0] * norms[1] + value**2) / self.width)
        else:
            # Half of the risk goes to bounding the two norms, and half to Chebyshev's inequality.
            bounds = [
                _f2_interval(square, norm, stricter(stricter(confidence)))[1]
                for square, norm in zip(squares, norms, strict=True)
            ]
            risk = row_risk(self.depth, (1 - confidence) / 2)
            margin = math.sqrt(2 * bounds[0] * bounds[1] / self.width / risk)
        return scaled(value, value - margin, value + margin, my_scale, their_scale, confidence)
