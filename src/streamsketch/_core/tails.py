"""Tail probabilities and quantiles, for sizing sketches and for their intervals."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from statistics import NormalDist

from .arguments import fraction, size_for

# At a very low confidence a tail passes one half, which would turn an interval inside out.
MAX_TAIL = 0.45
# Halving any range this often leaves less than a float can show.
BISECTIONS = 60
# Chances that underflow are raised to this, so that they can divide and have a logarithm.
LEAST_CHANCE = 1e-300


def modelled_risk(confidence: float) -> float:
    """The miss probability to aim for when an interval rests on an approximation.

    Half of ``1 - confidence`` is held back for the error of the model itself (a limit law, a
    plugged-in variance). At 95% that widens a normal interval by 14%.
    """
    return (1 - fraction("confidence", confidence)) / 2


def stricter(confidence: float) -> float:
    """The confidence of each of two statements that must hold together. It stays below 1."""
    return min((1 + confidence) / 2, 1 - 2**-53)


def normal_margin(risk: float) -> float:
    """The z that a standard normal exceeds in absolute value with probability `risk`."""
    return -NormalDist().inv_cdf(risk / 2)


def bisect(is_past: Callable[[float], bool], low: float, high: float) -> float:
    """The point of [low, high] at which `is_past` turns true, approached from below."""
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if is_past(middle) else (middle, high)
    return low


def log_binomial_tail(trials: int, least: int, p: float) -> float:
    """The logarithm of P(Binomial(trials, p) >= least), for 0 < p < 1 and 0 < least <= trials."""
    if least < trials * p:
        return math.log1p(-math.exp(log_binomial_tail(trials, trials - least + 1, 1 - p)))
    first = math.lgamma(trials + 1) - math.lgamma(least + 1) - math.lgamma(trials - least + 1)
    first += least * math.log(p) + (trials - least) * math.log1p(-p)
    term = total = 1.0
    for k in range(least, trials):
        term *= (trials - k) / (k + 1) * p / (1 - p)
        total += term
        if total + term == total:
            break
    return first + math.log(total)


@functools.lru_cache(maxsize=1024)
def row_risk(depth: int, risk: float, least: int = 0) -> float:
    """How often each of `depth` independent rows may fail, for their median to fail at `risk`.

    The median fails only if `least` of the rows do: by default half of them, rounded up.
    """
    least, goal = least or (depth + 1) // 2, math.log(risk)
    # The search is over the logarithms of all floats between 0 and 1.
    exponent = bisect(lambda x: log_binomial_tail(depth, least, math.exp(x)) > goal, -745, -1e-12)
    return math.exp(exponent)


def median_shape(variance: float, epsilon: float, delta: float) -> tuple[int, int]:
    """The (width, depth) with fewest counters whose median of rows is within ε but for δ.

    A row has relative variance ``variance / width``. Chebyshev's inequality bounds its failure,
    and the exact binomial tail that of the median.
    """
    best, best_depth, depth = math.inf, 1, 1
    # The cost falls and then rises, once the rows are enough for their risk not to underflow.
    while True:
        risk = row_risk(depth, delta)
        if risk > LEAST_CHANCE:
            if depth / risk >= best:
                break
            best, best_depth = depth / risk, depth
        depth += 2
    return size_for(variance / epsilon / epsilon / row_risk(best_depth, delta)), best_depth


def chi_square_ratio(degrees: float, p: float) -> float:
    """The p-quantile of a chi-square variable over its mean (Wilson and Hilferty's cube root).

    Good to a few percent from 8 degrees of freedom on.
    """
    spread = 2 / (9 * degrees)
    return max(0.0, 1 - spread + NormalDist().inv_cdf(p) * math.sqrt(spread)) ** 3


def chi_square_range(degrees: float, tail: float) -> tuple[float, float]:
    """The ratios to its mean that a chi-square variable passes with chance `tail` on each side."""
    return chi_square_ratio(degrees, tail), chi_square_ratio(degrees, min(1 - tail, 1 - 2**-53))
