"""The frame around a stored sketch: magic, versions, family and checksum."""

from __future__ import annotations

import struct
import zlib

from .binary import Reader
from .catalog import FAMILIES
from .errors import CorruptSketchError

MAGIC = b"SSKT"
FORMAT_VERSION = 1
HASH_SCHEME = 1

_HEADER = struct.Struct("<4sHBB")
_CHECKSUM = struct.Struct("<I")


def header(family: int) -> bytes:
    return _HEADER.pack(MAGIC, FORMAT_VERSION, HASH_SCHEME, family)


def seal(family: int, payload: list[bytes]) -> bytes:
    parts = [header(family), *payload]
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([*parts, _CHECKSUM.pack(checksum)])


def check_magic(start: bytes) -> None:
    if start != MAGIC:
        raise CorruptSketchError(f"not a stored sketch: it does not start with {MAGIC!r}")


def unseal(data: bytes) -> tuple[int, Reader]:
    """The family code of a sound image, and a reader of its payload."""
    check_magic(data[: len(MAGIC)])
    if len(data) < _HEADER.size + _CHECKSUM.size:
        raise CorruptSketchError(f"the stored sketch is cut off after {len(data)} bytes")
    _, version, scheme, family = _HEADER.unpack_from(data)
    body = memoryview(data)[: -_CHECKSUM.size]
    intact = (zlib.crc32(body),) == _CHECKSUM.unpack_from(data, len(body))
    if version > FORMAT_VERSION:
        unknown = f"format version {version}"
    elif scheme > HASH_SCHEME:
        unknown = f"hash scheme {scheme}"
    elif family and family not in FAMILIES:
        unknown = f"sketch family {family}"
    elif not intact:
        raise CorruptSketchError("the stored sketch is damaged or cut off: its checksum is wrong")
    elif 0 in (version, scheme, family):
        raise CorruptSketchError("the stored sketch is invalid: its header has a zero field")
    else:
        return family, Reader(data, _HEADER.size, len(body))
    raise CorruptSketchError(
        f"the stored sketch {'' if intact else 'is damaged, or '}was written by a newer version "
        f"of streamsketch ({unknown}); upgrade streamsketch to read it"
    )
