"""The frequent-keys summary of Misra and Gries."""

from __future__ import annotations

from typing import Any

from streamsketch._core.arguments import size_for

from .frequent_keys import FrequentKeys
from .kernels.frequent import FrequentKernel


class MisraGriesDesign(FrequentKeys):
    _INHERITS = False

    def _bounds(self, count: Any, error: Any, floor: int) -> tuple[Any, Any]:
        return count, count + floor

    def _capacity_for(self, epsilon: float) -> int:
        return size_for(1 / epsilon - 1)


class MisraGries(FrequentKernel, MisraGriesDesign):
    """Find the frequent keys of an insert-only stream in `capacity` counters, never too high.

    A count is at most ``total / (capacity + 1)`` too low, under any weights and merges, so every
    key above that share is held. When a key finds no free counter, all counters go down by one
    and those at zero are freed: a stream with no frequent key can leave the summary empty.

    Memory grows with the keys, up to about 100 bytes a counter plus any long keys. `SpaceSaving`
    gives closer counts for the top keys. For streams with deletions, use `TurnstileHeavyHitters`.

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
