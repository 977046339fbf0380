"""One pass over a column, and any question about its counts afterwards."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np

from streamsketch._core import records
from streamsketch._core.arguments import fraction, real, whole
from streamsketch._core.estimate import Estimate, exact
from streamsketch._core.tails import stricter
from streamsketch._sketches.distinct.distinct_counter import DistinctCounter
from streamsketch._sketches.frequency.count_sketch import CountSketch
from streamsketch._sketches.heavy_hitters.frequent_keys import bounded
from streamsketch._sketches.heavy_hitters.kernels.frequent import FrequentKernel

from . import estimators, plotting
from .estimators import Reading
from .evidence import gather
from .kernels.profile import ProfileKernel, TablelessKernel
from .layout import LevelDesign, ProfileLayout, TopDesign
from .state import DISTINCT, SIGNS
from .sums import Interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ProfileDesign(ProfileLayout):
    @property
    def missing(self) -> int:
        """How many keys were missing, by weight. They are no part of `total` or of any answer."""
        with self._lock:
            return self._missing

    def _reading(self, confidence: float) -> Reading:
        confidence = fraction("confidence", confidence)
        state = self._snapshot().state
        return Reading(state, state.sketches[SIGNS].f2(confidence=stricter(confidence)), confidence)

    def distinct(self, *, confidence: float = 0.95) -> Estimate:
        """The number of distinct keys."""
        confidence = fraction("confidence", confidence)
        state = self._snapshot().state
        if state.sample.is_complete:
            return exact(len(state.sample.counts))
        count = state.sketches[DISTINCT].count(confidence=confidence)
        interval = Interval(count, count.lower, count.upper)
        return Estimate(*interval.within(self._sample_size + 1, state.total), count.confidence)

    def moment(self, k: float, *, confidence: float = 0.95) -> Estimate:
        """The sum over keys of ``count ** k``, for any real k ≥ 0.

        Moment 0 is `distinct`, moment 1 is `total`, and moment 2 is the size of a self-join.
        """
        if (k := real("k", k)) < 0:
            raise ValueError(f"k must be at least 0, not {k!r}")
        if k == 0:
            return self.distinct(confidence=confidence)
        reading = self._reading(confidence)
        return exact(reading.state.total) if k == 1 else estimators.moment(reading, k)

    def entropy(self, base: float = 2, *, confidence: float = 0.95) -> Estimate:
        """The Shannon entropy of the keys' shares of the total; in bits by default."""
        if (base := real("base", base)) <= 1:
            raise ValueError(f"base must be above 1, not {base!r}")
        return estimators.entropy(self._reading(confidence), base)

    def join_size(self, other: Self, *, confidence: float = 0.95) -> Estimate:
        """The rows in an inner join of the two columns. Missing keys match nothing.

        The interval is modelled: it joins what the samples show with the interval of
        `CountSketch.inner_product`.
        """
        confidence = fraction("confidence", confidence)
        self._check_compatible(other, "join")
        first, second = self._both_locks(other)
        with first, second:
            readings = self._reading(confidence), other._reading(confidence)
        mine, theirs = (reading.state.sketches[SIGNS] for reading in readings)
        sketched = mine.inner_product(theirs, confidence=stricter(confidence))
        return estimators.join_size(*readings, sketched)

    def most_common(self, n: int | None = None) -> list[tuple[Any, Estimate]]:
        """The `n` commonest keys, or all that are held, as (key, count) pairs.

        Each count is what the key is sure to have, as an `Estimate` whose bounds cannot fail.
        The list is sure only of keys above ``total / capacity``: a rarer key may be absent though
        it is commoner than some that are listed, even while the counts are exact.
        """
        limit = None if n is None else whole("n", n, 0)
        state = self._snapshot().state
        top, evidence = state.levels[0], gather(state, dtype=np.int64)
        places = np.searchsorted(evidence.fingerprints, top.fingerprints)
        low, high = (side[-1, places] for side in evidence.counts[0])
        rows = np.lexsort((top.fingerprints, high, -low))[:limit]
        found = zip(top.records[rows], low[rows].tolist(), high[rows].tolist(), strict=True)
        return [(records.decode(key), bounded(least, least, most)) for key, least, most in found]

    def plot(self, ax: Axes | None = None, *, confidence: float = 0.95) -> Axes:
        """Draw count against rank on logarithmic axes, with bounds. It needs matplotlib.

        It draws on `ax`, or else on a new figure, and returns the axes.
        """
        confidence = fraction("confidence", confidence)
        frozen = self.copy()
        return plotting.draw(ax, frozen._snapshot().state, frozen.most_common(), confidence)


class Top(FrequentKernel, TopDesign, public=False):
    pass


class Level(FrequentKernel, LevelDesign, public=False):
    pass


class SignHashes(TablelessKernel, CountSketch, public=False):
    pass


class Profile(ProfileKernel, ProfileDesign):
    """Read a column once, then ask for its distinct count, moments, entropy, top keys or joins.

    Frequent keys are counted nearly exactly, and the rest are sampled by hash at several rates.
    Every answer has an interval, which treats the hash as random, and up to ``4 * capacity``
    distinct keys the distinct count, moments, entropy and join sizes are exact. Memory grows with
    the keys, for the default to under 1 MiB plus any long keys.

    Where one question is known beforehand, its own sketch is smaller and faster:
    `DistinctCounter`, `SpaceSaving` or `CountSketch`. For a whole table, use `profile`.

    Parameters
    ----------
    capacity
        How many top keys it holds, 2048 by default. All other parts are sized in step, and errors
        fall as its square root or faster.
    epsilon, delta
        Instead of `capacity`: with probability ``1 - delta``, `distinct` is within a factor
        ``1 ± epsilon``, and a top key's count is always within ``epsilon * total``. If only one is
        given, the other is 0.02 or 0.01.
    seed
        Profiles merge and join only if their seeds are equal.

    Examples
    --------
    >>> colours = Profile()
    >>> colours.update(["red", "blue", None, "red", "green"])
    >>> float(colours.distinct()), float(colours.entropy()), colours.missing
    (3.0, 1.5, 1)
    >>> colours.most_common(1)
    [('red', Estimate(2.0, lower=2.0, upper=2.0, confidence=1.0))]
    """

    _KINDS = (DistinctCounter, CountSketch, Top, Level)
    _SIGN_HASHES = SignHashes
