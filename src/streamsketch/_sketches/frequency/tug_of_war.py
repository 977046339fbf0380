"""The Alon-Matias-Szegedy sketch of the second moment."""

from __future__ import annotations

from typing import Any

from streamsketch._core.arguments import DEFAULT_DELTA, accuracy
from streamsketch._core.tails import median_shape

from .kernels.tug_of_war import TugOfWarKernel
from .second_moment import SignedTable


class TugOfWarDesign(SignedTable):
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
        if wanted := accuracy(epsilon, delta, (0.1, DEFAULT_DELTA), width=width, depth=depth):
            width, depth = median_shape(2, *wanted)
        self._configure(
            width=512 if width is None else width,
            depth=5 if depth is None else depth,
            dtype=dtype,
            seed=seed,
        )

    @property
    def _row_factor(self) -> int:
        return 1


class TugOfWar(TugOfWarKernel, TugOfWarDesign):
    """Estimate the second moment F2 and join sizes, with deletions: the AMS sketch proper.

    Each of the ``depth * width`` counters sums every weight times a 4-wise independent sign of
    its own. `f2` is the median over `depth` groups of the mean square of `width` counters.

    An update touches every counter. `CountSketch` gives the same accuracy in the same memory and
    touches one counter a row, so prefer it unless you need these counters themselves.

    Parameters
    ----------
    epsilon, delta
        With probability ``1 - delta``, `f2` is within ``epsilon * F2`` and `inner_product` within
        ``epsilon * sqrt(F2(a) * F2(b))``. If only one is given, the other is 0.1 or 0.01.
    width, depth
        The sizes instead; 512 and 5 by default.
    dtype
        ``"int64"`` for exact counters, or ``"float64"`` for real weights.
    seed
        Sketches merge only if their seeds are equal.

    Examples
    --------
    >>> pulls = TugOfWar(epsilon=0.1, delta=0.01)
    >>> pulls.update({"a": 30, "b": -40})
    >>> f2 = pulls.f2()
    >>> f2.lower <= 30**2 + 40**2 <= f2.upper
    True
    """
