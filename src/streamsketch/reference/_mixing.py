"""Hash scheme 1 of docs/format.md: the generator, fingerprints and the two hash families."""

from __future__ import annotations

from streamsketch._core import records
from streamsketch._core.binary import Reader
from streamsketch._core.randomness import WORD, Generator, exp, log, mix

__all__ = [
    "PRIME",
    "WORD",
    "Fingerprints",
    "Generator",
    "MultiplyShift",
    "Polynomial",
    "exp",
    "log",
    "mix",
]

PRIME = 2**61 - 1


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
