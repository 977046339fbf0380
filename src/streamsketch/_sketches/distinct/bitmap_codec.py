"""The stored form of a `DistinctCounter`: its planes, range-coded to within a few bytes of their
entropy.

One number, the load, says how full every plane should be. It is chosen, and turned into chances,
with integers alone, so that the bytes are the same on every platform.
"""

from __future__ import annotations

import bisect
import functools

from streamsketch._core.binary import Reader, Writer, require

from .base import read_set, write_set
from .bitmaps import NO_FINGERPRINTS, TOP_LEVEL, Bitmaps, exact_limit, plane_size
from .kernels.bit_planes import decode, encode, ones_by_plane

# The load goes up by this much each time the number of keys doubles.
STEPS = 32
LOADS = 64 * STEPS


@functools.cache
def _ladder() -> list[int]:
    """The chance that a bit is set, in units of 2**-32, at ever higher rates of keys."""
    clear = [2**64 - STEPS - step for step in range(STEPS)]
    # A bit stays clear under twice the keys if it stays clear under each half.
    while len(clear) < LOADS + TOP_LEVEL * STEPS:
        clear.append(clear[-STEPS] ** 2 >> 64)
    return [2**64 - 1 - chance >> 32 for chance in clear]


def _chances(load: int) -> list[int]:
    """For each level, from 0 up."""
    return _ladder()[load : load + TOP_LEVEL * STEPS + 1 : STEPS][::-1]


@functools.cache
def _expected_ones() -> list[int]:
    """For each load, the set bits in one bitmap, in units of 2**-32."""
    return [sum(_chances(load)) for load in range(LOADS)]


def _coded(state: Bitmaps) -> tuple[int, int, bytes]:
    """The number of full planes at the bottom, the load, and the code of the other planes."""
    size = plane_size(state.precision)
    ones = ones_by_plane(state.planes, size)
    full = next((level for level, count in enumerate(ones) if count < 8 * size), len(ones))
    load = bisect.bisect_left(_expected_ones(), sum(ones) << 32 - state.precision, hi=LOADS - 1)
    return full, load, encode(state.planes[full * size :], size, _chances(load)[full : len(ones)])


def write_bitmaps(writer: Writer, state: Bitmaps) -> None:
    """Write an exported state, all but its precision."""
    writer.unsigned(len(state.planes) // plane_size(state.precision))
    if not state.planes:
        write_set(writer, state.fingerprints)
        return
    full, load, code = _coded(state)
    for number in (full, load, len(code)):
        writer.unsigned(number)
    writer.raw(code)


def read_bitmaps(reader: Reader, precision: int) -> Bitmaps:
    levels = reader.unsigned(TOP_LEVEL + 1)
    if not levels:
        return Bitmaps(precision, read_set(reader, exact_limit(precision)), b"")
    full, load = reader.unsigned(levels), reader.unsigned(LOADS - 1)
    code, size = reader.raw(reader.unsigned()), plane_size(precision)
    planes = b"\xff" * (full * size) + decode(code, size, _chances(load)[full:levels])
    state = Bitmaps(precision, NO_FINGERPRINTS, planes)
    require(planes[-size:] != bytes(size), "its top level is empty")
    require(_coded(state) == (full, load, code), "its bitmaps are not coded as they would be saved")
    return state
