"""The pure-Python projections. They compute in Python's floats, whatever the type of the input."""

from __future__ import annotations

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterable

from streamsketch._sketches.projection.design import Projection
from streamsketch._sketches.projection.gaussian import GaussianDesign
from streamsketch._sketches.projection.hadamard import HadamardDesign
from streamsketch._sketches.projection.rows import Compressed, Reals
from streamsketch._sketches.projection.sparse import SparseDesign

from ._mixing import Generator, log

# A vector, as pairs of a feature and its value.
Entries = Iterable[tuple[int, float]]


class ReferenceProjection(Projection):
    @abstractmethod
    def _image(self, vector: Entries) -> list[float]: ...

    def _generator_of(self, feature: int) -> Generator:
        return Generator.seeded(Generator.seeded(self.seed, self._PURPOSE).state, feature)

    def _project_dense(self, rows: Reals, out: Reals) -> None:
        for row, values in enumerate(rows):
            out[row] = self._image(enumerate(values.tolist()))

    def _project_sparse(self, rows: Compressed, out: Reals) -> None:
        entries = list(zip(rows.features.tolist(), rows.values.tolist(), strict=True))
        for row, (start, stop) in enumerate(itertools.pairwise(rows.starts)):
            out[row] = self._image(entries[start:stop])


class GaussianProjection(ReferenceProjection, GaussianDesign):
    """The pure-Python reference for `streamsketch.GaussianProjection`."""

    def _allocate(self) -> None:
        self._columns: dict[int, list[float]] = {}

    def _draw_column(self, feature: int) -> list[float]:
        generator, scale = self._generator_of(feature), 1 / math.sqrt(self.n_components)
        column: list[float] = []
        while len(column) < self.n_components:
            u, v = 2 * generator.fraction() - 1, 2 * generator.fraction() - 1
            if (square := u * u + v * v) < 1:
                stretch = math.sqrt(-2 * log(square) / square)
                column += u * stretch * scale, v * stretch * scale
        return column[: self.n_components]

    def _image(self, vector: Entries) -> list[float]:
        image = [0.0] * self.n_components
        for feature, value in vector:
            if feature not in self._columns:
                self._columns[feature] = self._draw_column(feature)
            for component, entry in enumerate(self._columns[feature]):
                image[component] += value * entry
        return image


class SparseProjection(ReferenceProjection, SparseDesign):
    """The pure-Python reference for `streamsketch.SparseProjection`."""

    def _allocate(self) -> None:
        self._edges = [b * self.n_components // self.nonzeros for b in range(self.nonzeros + 1)]

    def _image(self, vector: Entries) -> list[float]:
        image, scale = [0.0] * self.n_components, 1 / math.sqrt(self.nonzeros)
        for feature, value in vector:
            generator, word = self._generator_of(feature), 0
            for block, (start, stop) in enumerate(itertools.pairwise(self._edges)):
                word, bits = divmod(word if block % 2 else generator.word(), 2**32)
                image[start + bits * (stop - start) // 2**32] += (-1) ** (bits % 2) * value * scale
        return image


def walsh_hadamard(values: list[float]) -> list[float]:
    if len(values) == 1:
        return values
    half = len(values) // 2
    pairs = list(zip(walsh_hadamard(values[:half]), walsh_hadamard(values[half:]), strict=True))
    return [a + b for a, b in pairs] + [a - b for a, b in pairs]


def draw_signs(generator: Generator, count: int) -> list[int]:
    words = [generator.word() for _ in range(0, count, 64)]
    return [1 - 2 * (word >> bit & 1) for word in words for bit in range(64)][:count]


class HadamardProjection(ReferenceProjection, HadamardDesign):
    """The pure-Python reference for `streamsketch.HadamardProjection`."""

    def _allocate(self) -> None:
        generator = Generator.seeded(self.seed, self._PURPOSE)
        picks: set[int] = set()
        for last in range(self._order - self.n_components, self._order):
            pick = generator.below(last + 1)
            picks.add(last if pick in picks else pick)
        self._picks = sorted(picks)
        lengths = [self.n_features] + [self._order] * (self.rounds - 1)
        self._signs = [draw_signs(generator, length) for length in lengths]

    def _image(self, vector: Entries) -> list[float]:
        padded = [0.0] * self._order
        for feature, value in vector:
            padded[feature] += self._signs[0][feature] * value
        spread = walsh_hadamard(padded)
        for signs in self._signs[1:]:
            pairs = zip(signs, spread, strict=True)
            spread = walsh_hadamard([sign * x / math.sqrt(self._order) for sign, x in pairs])
        scale = 1 / math.sqrt(self.n_components)
        return [spread[pick] * scale for pick in self._picks]
