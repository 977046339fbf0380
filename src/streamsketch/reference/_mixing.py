"""Hash scheme 1 of docs/format.md: the generator, fingerprints and the two hash families."""

from __future__ import annotations

import math

from .._core import records
from .._core.stream import Reader

WORD = 2**64
PRIME = 2**61 - 1


def mix(x: int, key: int = 0) -> int:
    x = (x ^ x >> 27) * 0x3C79AC492BA7B653 % WORD
    x = (x ^ x >> 33 ^ key) * 0x1C69B3F74AC4AE35 % WORD
    return x ^ x >> 27


class Generator:
    """The fixed source of all coefficients and random choices."""

    def __init__(self, state: int) -> None:
        self.state = state

    @classmethod
    def seeded(cls, seed: int, purpose: int) -> Generator:
        """`purpose` is 0 for fingerprints, and otherwise a family code."""
        return cls(mix((cls(seed).word() + purpose) % WORD))

    def word(self) -> int:
        self.state = (self.state + 0x9E3779B97F4A7C15) % WORD
        return mix(self.state)

    def below(self, bound: int) -> int:
        while True:
            value, rest = divmod(self.word() * bound, WORD)
            if rest >= WORD % bound:
                return value

    def fraction(self) -> float:
        return (self.word() >> 11 | 1) / 2**53

    def exponential(self) -> float:
        return -log(self.fraction())


class Fingerprints:
    """The seeded map from a key's record to 64 bits."""

    def __init__(self, seed: int) -> None:
        words = Generator.seeded(seed, 0)
        self.offset, self.inner, self.first, self.second = (words.word() for _ in range(4))
        self.salt = words.word() | 1

    def scramble(self, x: int) -> int:
        return mix((x + self.offset) % WORD, self.inner)

    def __call__(self, record: bytes) -> int:
        return self._next(Reader(record))

    def _next(self, reader: Reader) -> int:
        tag, size = reader.byte(), reader.unsigned()
        salt = (size * 256 + tag) * self.salt
        if tag == records.TUPLE:
            state = self.scramble(salt)
            for _ in range(size):
                state = self.scramble(state ^ self._next(reader))
            return state
        payload = reader.raw(size)
        if tag == records.INTEGER and size == 8:
            return self.scramble(int.from_bytes(payload, "little"))
        state = 0
        for start in range(0, max(size, 1), 16):
            b, a = divmod(int.from_bytes(payload[start : start + 16], "little"), WORD)
            high, low = divmod((a ^ self.first) * (b ^ self.second ^ state), WORD)
            state = high ^ low
        return self.scramble(state + salt)


class Polynomial:
    """k-wise independent on [0, PRIME)."""

    def __init__(self, generator: Generator, k: int) -> None:
        self.coefficients = [generator.below(PRIME) for _ in range(k)]

    def __call__(self, fingerprint: int) -> int:
        value = 0
        for coefficient in self.coefficients:
            value = (value * (fingerprint >> 3) + coefficient) % PRIME
        return value


class MultiplyShift:
    """Pairwise independent on [0, 2**64)."""

    def __init__(self, generator: Generator) -> None:
        self.a, self.b = (generator.word() + generator.word() * WORD for _ in range(2))

    def __call__(self, fingerprint: int) -> int:
        return (self.a * fingerprint + self.b) % WORD**2 // WORD


# The C library's logarithm and exponential differ between platforms in the last bit. These
# two use only operations that IEEE 754 defines exactly.


def log(x: float) -> float:
    mantissa, exponent = math.frexp(x)
    if mantissa < 0.75:
        mantissa, exponent = mantissa * 2, exponent - 1
    ratio = (mantissa - 1) / (mantissa + 1)
    series = 0.0
    for k in range(21, 0, -2):
        series = series * (ratio * ratio) + 2 / k
    return exponent * 0.6931471805599453 + ratio * series


def exp(x: float) -> float:
    exponent = math.floor(x * 1.4426950408889634 + 0.5)
    rest = x - exponent * 0.6931471805599453
    series = 1.0
    for k in range(13, 0, -1):
        series = 1 + series * (rest * (1 / k))
    return math.ldexp(series, exponent)
