"""The maximum-likelihood count of Flajolet-Martin bitmaps.

With x keys to a bitmap, its bit at a level that takes a share r of the keys is clear with chance
exp(-x·r), all but independently of the other bits. So the planes' counts of set bits are all that
matters.
"""

from __future__ import annotations

import math

from streamsketch._core.estimate import Estimate, between, exact
from streamsketch._core.tails import modelled_risk, normal_margin

from .bitmaps import TOP_LEVEL, Bitmaps, exact_limit, plane_size
from .kernels.bit_planes import ones_by_plane

# The relative standard error of a large count, times the root of the number of bitmaps.
ERROR = math.sqrt(6 * math.log(2)) / math.pi

_SHARES = [2.0 ** -min(level + 1, TOP_LEVEL) for level in range(TOP_LEVEL + 1)]
# Beyond this many expected keys a bit is set for certain, and says nothing.
_CERTAIN = 50


def estimate_count(state: Bitmaps, confidence: float) -> Estimate:
    """The number of distinct keys in an exported state."""
    risk = modelled_risk(confidence)
    if not state.planes:
        return exact(len(state.fingerprints))
    bitmaps = 1 << state.precision
    ones = ones_by_plane(state.planes, plane_size(state.precision))
    load = _likeliest_load(ones, bitmaps)
    variance, bias = _errors(load, bitmaps)
    count = load * bitmaps / (1 + bias)
    # The model lets the number of keys itself vary as a Poisson count, which it does not.
    spread = math.sqrt(max(variance - 1 / count, 0))
    factor = math.exp(normal_margin(risk) * spread)
    # Half a key allows for the few collisions of a small count being a whole number.
    least = max(exact_limit(state.precision) + 1, sum(ones))
    lower, upper = max(count / factor - 0.5, least), max(count * factor + 0.5, least)
    is_saturated = sum(ones) == bitmaps * len(_SHARES)
    return between(count, lower, math.inf if is_saturated else upper, confidence)


def _likeliest_load(ones: list[int], bitmaps: int) -> float:
    """The x at which Σ ones·u / (exp(u) - 1), for u = x·r, equals x·Σ zeros·r."""
    levels = list(zip(ones, _SHARES, strict=False))
    clear = sum([(bitmaps - count) * share for count, share in levels])
    # With no clear bit the likelihood has no peak, so half of the last one is taken to be.
    clear = max(clear + bitmaps * sum(_SHARES[len(ones) :]), _SHARES[-1] / 2)
    # The difference of the two sides is convex and falling, so Newton's method converges from
    # anywhere. This start is within a few percent.
    load = 0.8 * (2 ** (sum(ones) / bitmaps) - 1)
    for _ in range(100):
        value, fall = 0.0, clear * load
        for count, share in levels:
            if (hits := load * share) < _CERTAIN:
                ratio = hits / math.expm1(hits)
                value += count * ratio
                fall += count * ratio * (ratio + hits - 1)
        change = (value - clear * load) / fall
        load *= max(1 + change, 1e-3)
        if abs(change) < 1e-5:
            break
    return load


def _errors(load: float, bitmaps: int) -> tuple[float, float]:
    """The relative variance (from the Fisher information) and first-order bias of the load."""
    information = skew = 0.0
    for share in _SHARES:
        if (hits := load * share) < _CERTAIN:
            term = hits * hits / math.expm1(hits)
            information += term
            skew += term * hits
    return 1 / (bitmaps * information), skew / (2 * bitmaps * information**2)
