"""A number with its error bar."""

from __future__ import annotations

import math
from typing import Any

from .naming import exported


def _outwards(bound: float, away: float) -> float:
    """As a float that is still a bound, which past 2**53 the nearest one may not be."""
    nearest = float(bound)
    if isinstance(bound, int) and (nearest < bound if away > 0 else nearest > bound):
        return math.nextafter(nearest, away)
    return nearest


@exported
class Estimate(float):
    """A float that knows how far off it may be.

    The true value lies between `lower` and `upper` with probability `confidence`. An exact answer
    has ``lower == upper``, and a bound that cannot fail has confidence 1. Arithmetic gives plain
    floats.

    Examples
    --------
    >>> rows = Estimate(1000, 980, 1021, 0.95)
    >>> rows
    Estimate(1000.0, lower=980.0, upper=1021.0, confidence=0.95)
    >>> rows / 4
    250.0
    """

    __slots__ = ("_confidence", "_lower", "_upper")
    _confidence: float
    _lower: float
    _upper: float

    def __new__(cls, value: float, lower: float, upper: float, confidence: float) -> Estimate:
        self = super().__new__(cls, value)
        self._lower, self._upper = _outwards(lower, -math.inf), _outwards(upper, math.inf)
        self._confidence = float(confidence)
        return self

    @property
    def lower(self) -> float:
        """The low end of the interval."""
        return self._lower

    @property
    def upper(self) -> float:
        """The high end of the interval, which may be infinite for a very small sketch."""
        return self._upper

    @property
    def confidence(self) -> float:
        """The probability, over seeds, that the interval holds the true value."""
        return self._confidence

    def __repr__(self) -> str:
        return (
            f"Estimate({float(self)!r}, lower={self.lower!r}, upper={self.upper!r}, "
            f"confidence={self.confidence!r})"
        )

    def __str__(self) -> str:
        return repr(float(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return Estimate, (float(self), self.lower, self.upper, self.confidence)


def exact(value: float) -> Estimate:
    """An answer with no error."""
    return Estimate(value, value, value, 1.0)


def between(value: float, lower: float, upper: float, confidence: float) -> Estimate:
    """An estimate whose interval is stretched, if need be, to hold the value itself."""
    return Estimate(value, min(lower, value), max(upper, value), confidence)
