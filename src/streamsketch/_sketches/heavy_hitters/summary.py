"""The state of a Misra-Gries or Space-Saving summary."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


def byte_order(fingerprints: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Words that sort as the fingerprints' little-endian bytes do. It is its own inverse.

    A profile samples keys by their high bits, on which the outcome of a tie must not depend.
    """
    return fingerprints.byteswap()


class Summary(NamedTuple):
    """One row for each held key."""

    # No key that is not held occurred more often than this.
    floor: int
    fingerprints: NDArray[np.uint64]
    counts: NDArray[np.int64]
    # How much of each count may be another key's; zero in Misra-Gries.
    errors: NDArray[np.int64]
    # Of bytes, or of None where keys are not kept.
    records: NDArray[np.object_]

    def rows(self, chosen: NDArray[Any]) -> Summary:
        """The rows that an array of indexes or a mask selects."""
        return Summary(self.floor, *(column[chosen] for column in self[1:]))

    def ranking(self) -> NDArray[np.intp]:
        """The rows by falling count, then rising error, then `byte_order`."""
        return np.lexsort((byte_order(self.fingerprints), self.errors, -self.counts))


def joined(first: Summary, second: Summary, absent: tuple[int, int]) -> Summary:
    """The sum of two summaries, with a row for every key of either, in `byte_order`.

    `absent` is the count, all of it error, that each gives to a key that it does not hold.
    """
    both = np.concatenate([first.fingerprints, second.fingerprints])
    ordered, places = np.unique(byte_order(both), return_inverse=True)
    fingerprints = byte_order(ordered)
    counts, errors = np.full((2, len(fingerprints)), sum(absent), np.int64)
    records = np.empty(len(fingerprints), object)
    size = len(first.counts)
    for part, rows, base in ((second, places[size:], absent[1]), (first, places[:size], absent[0])):
        counts[rows] += part.counts - base
        errors[rows] += part.errors - base
        records[rows] = part.records
    return Summary(first.floor + second.floor, fingerprints, counts, errors, records)
