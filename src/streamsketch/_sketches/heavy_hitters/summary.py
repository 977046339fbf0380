"""What a Misra-Gries or Space-Saving summary holds, as arrays."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Counts = NDArray[np.int64]
# Keys, highest first, with their counts and their lower and upper bounds.
Ranking = tuple[list[Any], Counts, Counts, Counts]


class Summary(NamedTuple):
    """One row for each held key, in their stored order."""

    # No key that is not held occurred more often than this.
    floor: int
    fingerprints: NDArray[np.uint64]
    counts: Counts
    # How much of each count may be another key's; zero in Misra-Gries.
    errors: Counts
    # Of bytes, or of None where keys are not kept.
    records: NDArray[np.object_]
