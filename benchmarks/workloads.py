"""The streams that the benchmarks run on."""

from __future__ import annotations

import functools
import gzip
import os
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

SIZE = 2_000_000
GCIDE = Path(os.environ.get("GCIDE", "/usr/share/dictd/gcide.dict.dz"))


@functools.cache
def zipf(size: int = SIZE) -> NDArray[np.int64]:
    """Exponent 1.1 over a million random ids."""
    rng = np.random.default_rng(1)
    ids = rng.integers(0, 2**63, 1_000_000)
    chances = np.arange(1, len(ids) + 1) ** -1.1
    return rng.choice(ids, size, p=chances / chances.sum())


@functools.cache
def uniform(size: int = SIZE) -> NDArray[np.int64]:
    return np.random.default_rng(2).integers(0, 2**63, size)


@functools.cache
def all_words() -> list[str] | None:
    """The 5,417,136 words of Debian's dict-gcide, or None if it is not installed."""
    if not GCIDE.exists():
        return None
    return re.findall("[a-z]+", gzip.decompress(GCIDE.read_bytes()).decode("latin-1").lower())


def words() -> list[str] | None:
    """The first 2 million of them, for timings."""
    everything = all_words()
    return everything and everything[:SIZE]
