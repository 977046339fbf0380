"""What the insert-only distinct counters share."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from streamsketch._core.binary import Reader, Writer, require
from streamsketch._core.settings import Seed
from streamsketch._core.sketch import Sketch, State


class SetSketch(Sketch[State]):
    """A sketch whose state depends on the set of keys alone."""

    _FOR_DELETIONS = "TurnstileDistinct"

    seed = Seed()

    @property
    def _order_free(self) -> bool:
        return True


def write_set(writer: Writer, hashes: NDArray[np.uint64]) -> None:
    writer.unsigned(len(hashes))
    writer.words(hashes)


def read_set(reader: Reader, most: int) -> NDArray[np.uint64]:
    hashes = reader.words(reader.unsigned(most))
    require((hashes[1:] > hashes[:-1]).all(), "its hash values are not in ascending order")
    return hashes
