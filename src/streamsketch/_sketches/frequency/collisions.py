"""Intervals for a Count-Sketch's F2 and joins, from trial collisions of its own buckets.

A row errs by the products of the keys that share a bucket, as each pair does once in `width`
seeds. Pair each bucket b with bucket k - b instead. Any two buckets meet for exactly one k, so the
`width` values of k give `width` draws of a row's error, and a circular convolution makes them all.
On a skewed stream they are far smaller than the variance suggests, for that is mostly owed to
collisions of two heavy keys, which are too rare to move the median of the rows.
"""

from __future__ import annotations

import math

import numpy as np

from streamsketch._core.counters import Counters
from streamsketch._core.tails import MAX_TAIL, row_risk

from .row_products import (
    Bounds,
    RowProducts,
    estimated_norms_factor,
    f2_by_variance,
    join_by_variance,
)

# Enough to place any usual quantile within 1%, so the other rows of a large table are not read.
ENOUGH_DRAWS = 2**18
# A tail that holds fewer of a row's draws could miss a collision of just two keys.
FEWEST_IN_TAIL = 2
# The rest of the risk is held back for the model. Draws need less held back than a limit law, and
# on a skewed stream a little more risk buys a much narrower interval.
RISK_SPENT = 0.6


def error_draws(rows: RowProducts) -> Counters:
    """Draws of the size of a row's error."""
    width = rows.mine.shape[1]
    count = math.ceil(ENOUGH_DRAWS / width)
    mine, theirs = rows.mine[:count], rows.theirs[:count]
    spectrum = np.fft.rfft(mine)
    spectrum *= spectrum if rows.theirs is rows.mine else np.fft.rfft(theirs)
    draws: Counters = np.fft.irfft(spectrum, width)
    # At k = 2b bucket b meets itself, which is the answer and no error.
    products, half = mine * theirs, (width + 1) // 2
    draws[:, ::2] -= products[:, :half]
    draws[:, width % 2 :: 2] -= products[:, half:]
    return np.abs(draws, out=draws).reshape(-1)


def _margin(rows: RowProducts, confidence: float) -> tuple[float, bool]:
    """How far the middle rows may be off, and whether the draws reach that far into the tail."""
    depth, width = rows.mine.shape
    # Both middle rows are too high only if more than half of all rows are.
    tail = row_risk(depth, RISK_SPENT * (1 - confidence) / 2, depth // 2 + 1)
    in_tail = 2 * min(tail, MAX_TAIL) * width
    # Keys that did collide show as one, so a row that errs shows too few pairs. As n keys make
    # n²/2 pairs, one key fewer takes √½ off the root of their number; pooling rows dilutes that.
    shown = max(math.sqrt(in_tail) - math.sqrt(0.5 / depth), 0) ** 2
    draws = error_draws(rows)
    rank = min(math.ceil((1 - shown / width) * draws.size), draws.size - 1)
    draws.partition(rank)
    return float(draws[rank]), in_tail >= FEWEST_IN_TAIL


def _hull(first: Bounds, second: Bounds) -> Bounds:
    return min(first[0], second[0]), max(first[1], second[1])


def f2_by_collisions(rows: RowProducts, confidence: float) -> Bounds:
    margin, is_enough = _margin(rows, confidence)
    (low, high), value = rows.middle_rows(), rows.median()
    # Rows that came out low have draws that are too small in the same proportion.
    bounds = max(low - margin, 0), high / (1 - margin / value) if margin < value else math.inf
    return bounds if is_enough else _hull(bounds, f2_by_variance(rows, confidence))


def join_by_collisions(rows: RowProducts, confidence: float) -> Bounds:
    margin, is_enough = _margin(rows, confidence)
    margin *= estimated_norms_factor(rows.mine.shape[1])
    low, high = rows.middle_rows()
    bounds = low - margin, high + margin
    return bounds if is_enough else _hull(bounds, join_by_variance(rows, confidence))
