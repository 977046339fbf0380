"""The Space-Saving summary of Metwally, Agrawal and El Abbadi."""

from __future__ import annotations

from typing import Any

from streamsketch._core.arguments import size_for

from .frequent_keys import FrequentKeys
from .kernels.frequent import FrequentKernel


class SpaceSavingDesign(FrequentKeys):
    _INHERITS = True

    def _bounds(self, count: Any, error: Any, floor: int) -> tuple[Any, Any]:
        return count - error, count

    def _capacity_for(self, epsilon: float) -> int:
        return size_for(1 / epsilon)


class SpaceSaving(FrequentKernel, SpaceSavingDesign):
    """Find the most common keys of an insert-only stream in `capacity` counters, never too low.

    A count is at most ``total / capacity`` too high, under any weights and merges, so every key
    above that share is held. A new key evicts the one with the least count and inherits that
    count, which is kept as its error: a key that is held from its first occurrence, before any
    eviction, is exact. For a key that is not held, ``s[key]`` is the most that it can have had.

    Memory grows with the keys, up to about 100 bytes a counter plus any long keys. Use `MisraGries`
    for counts that are never too high, and `TurnstileHeavyHitters` for streams with deletions.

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
