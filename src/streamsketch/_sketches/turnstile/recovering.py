"""What the three sketches that give keys back have in common."""

from __future__ import annotations

import enum

from streamsketch._core.arguments import fraction
from streamsketch._core.settings import Real, Seed, Size
from streamsketch._core.sketch import CountingSketch, Linear, State


class Kind(enum.IntEnum):
    """The keys that can be given back. The numbers are those of `kernels/recoverable.pxd`."""

    SIGNED = 0
    UNSIGNED = 1
    STRING = 2
    BINARY = 3


class Fraction(Real):
    """A number strictly between 0 and 1."""

    def check(self, value: object) -> float:
        return fraction(self.name, value)


class Recovering(Linear[State], CountingSketch[State]):
    delta = Fraction("The probability of failure that the sketch is sized for.")
    max_key_bytes = Size("The longest str or bytes key; 0 for integers only.", 0, 2**16 - 1)
    seed = Seed()

    def __init_subclass__(cls, *, public: bool = True) -> None:
        super().__init_subclass__(public=public)
        # A sketch's own settings are shown and stored before these three.
        shared = vars(Recovering)
        cls._FIELDS = dict(sorted(cls._FIELDS.items(), key=lambda field: field[0] in shared))

    @property
    def _key_limit(self) -> int:
        return self.max_key_bytes
