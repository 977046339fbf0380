"""Other libraries, each of which may be absent."""

from __future__ import annotations

import importlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .timing import Entry

Z = "zpds Count-Min"


def peer(name: str) -> Any:
    """The module, or None."""
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


def zpds_count_min(keys: NDArray[np.int64], width: int = 2048, depth: int = 5) -> Entry | None:
    """The fastest other Count-Min on PyPI. Its time per key is the unit Z of many targets."""
    zpds = peer("zpds")
    return zpds and Entry(
        Z,
        lambda: zpds.CountMinSketch.from_shape(width, depth),
        lambda sketch: sketch.add_many(keys),
        len(keys),
        lambda sketch, _: sketch.total == len(keys),
    )
