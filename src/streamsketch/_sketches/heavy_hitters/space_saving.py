"""The Space-Saving summary of Metwally, Agrawal and El Abbadi."""

from __future__ import annotations

from typing import Any

import numpy as np

from streamsketch._core.binary import require

from .frequent_keys import FrequentKeys
from .kernels.frequent import FrequentKernel
from .summary import Summary, joined


class SpaceSavingDesign(FrequentKeys):
    _INHERITS = True

    def _bounds(self, count: Any, error: Any, floor: int) -> tuple[Any, Any]:
        return count - error, count

    def _check(self, summary: Summary, spare: int) -> None:
        floor, _, counts, errors, _ = summary
        require(not floor or len(counts) == self.capacity, "it evicted a key before it was full")
        require((counts >= floor).all(), "a count is below that of an evicted key")
        require(
            ((errors >= 0) & (errors <= floor) & (errors < counts)).all(),
            "an error is out of range",
        )

    def _sum_of_states(self, mine: Summary, theirs: Summary, sign: int) -> Summary:
        """Add the upper bounds and keep the highest.

        Each is the two floors plus what lies above them, so those kept still sum to at most the
        total, and the least of them is at most ``total / capacity``.
        """
        if not (mine.counts.size and theirs.counts.size):
            return mine if mine.counts.size else theirs
        both = joined(mine, theirs, (mine.floor, theirs.floor))
        if len(both.counts) <= self.capacity:
            return both
        # The rows are in `byte_order` already, and the sort is stable.
        ranking = np.lexsort((both.errors, -both.counts))
        floor = int(both.counts[ranking[self.capacity]])
        return both.rows(ranking[: self.capacity])._replace(floor=floor)


class SpaceSaving(FrequentKernel, SpaceSavingDesign):
    """Find the most common keys of an insert-only stream in `capacity` counters, never too low.

    A count is at most ``total / capacity`` too high, under any weights and merges, so every key
    above that share is held. A new key evicts the one with the least count and inherits that
    count, which is kept as its error: a key that is held from its first occurrence, before any
    eviction, is exact. For a key that is not held, ``s[key]`` is the most that it can have had.

    It takes about 120 bytes a counter, plus any long keys. Use `MisraGries` for counts that are
    never too high, and `TurnstileHeavyHitters` for streams with deletions.

    Parameters
    ----------
    capacity
        The most keys that it holds; 1024 by default.
    epsilon, delta
        Instead of `capacity`: no count is more than ``epsilon * total`` too high. The bound cannot
        fail, so it meets any `delta`.

    Examples
    --------
    >>> pages = SpaceSaving(2)
    >>> pages.update(["home", "faq", "home", "home", "shop"])
    >>> pages.most_common()
    [('home', 3), ('shop', 2)]
    >>> pages.estimate("shop")
    Estimate(2.0, lower=1.0, upper=2.0, confidence=1.0)
    """
