"""The state of a `DistinctCounter`, as a plain value.

The counter is ``2**precision`` Flajolet-Martin bitmaps. They are kept transposed, as one plane of
bits for each level, so that levels which no key has reached take no memory.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# A fingerprint's low 40 bits give its level and the next ones its bucket. That the level does not
# depend on the precision is what lets a counter fold exactly into a coarser one.
TOP_LEVEL = 40
MIN_PRECISION = 4
MAX_PRECISION = 64 - TOP_LEVEL

NO_FINGERPRINTS: NDArray[np.uint64] = np.frombuffer(b"", np.uint64)


class Bitmaps(NamedTuple):
    """An engine exports either ascending fingerprints or planes, the last of which is not empty.

    It imports both at once, with fingerprints in any order and number, by counting them.
    """

    precision: int
    fingerprints: NDArray[np.uint64]
    # Bit ``level << precision | bucket``, lowest first in each byte.
    planes: bytes


def plane_size(precision: int) -> int:
    """In bytes."""
    return 1 << precision - 3
