"""The frequent-keys summary of Misra and Gries."""

from __future__ import annotations

from typing import Any

import numpy as np

from streamsketch._core.binary import require

from .frequent_keys import FrequentKeys
from .kernels.frequent import FrequentKernel
from .summary import Summary, joined


class MisraGriesDesign(FrequentKeys):
    _INHERITS = False

    def _bounds(self, count: Any, error: Any, floor: int) -> tuple[Any, Any]:
        return count, count + floor

    def _check(self, summary: Summary, spare: int) -> None:
        # Raising the floor by one discards a unit from each of capacity + 1 keys.
        require((self.capacity + 1) * summary.floor <= spare, "its error is beyond its bound")

    def _sum_of_states(self, mine: Summary, theirs: Summary, sign: int) -> Summary:
        """Add the counters, then lower all until `capacity` are left (Agarwal et al., 2012)."""
        both = joined(mine, theirs, (0, 0))
        excess = len(both.counts) - self.capacity
        if excess <= 0:
            return both
        cut = int(np.partition(both.counts, excess - 1)[excess - 1])
        lowered = both._replace(floor=both.floor + cut, counts=both.counts - cut)
        return lowered.rows(lowered.counts > 0)


class MisraGries(FrequentKernel, MisraGriesDesign):
    """Find the frequent keys of an insert-only stream in `capacity` counters, never too high.

    A count is at most ``total / (capacity + 1)`` too low, under any weights and merges, so every
    key above that share is held. When a key finds no free counter, all counters go down by one
    and those at zero are freed: a stream with no frequent key can leave the summary empty.

    It takes about 120 bytes a counter, plus any long keys. `SpaceSaving` gives closer counts for
    the top keys. For streams with deletions, use `TurnstileHeavyHitters`.

    Parameters
    ----------
    capacity
        The most keys that it holds; 1024 by default.
    epsilon, delta
        Instead of `capacity`: no count is more than ``epsilon * total`` too low. The bound cannot
        fail, so it meets any `delta`.

    Examples
    --------
    >>> votes = MisraGries(2)
    >>> votes.update(["a", "b", "a", "c", "a"])
    >>> votes.most_common(1)
    [('a', 2)]
    >>> votes.heavy_hitters(0.5)
    [HeavyHitter(key='a', count=2, lower=2, upper=3)]
    """
