"""Arrow's C structures as Python values, and the errors that reading them can give."""

from __future__ import annotations

import errno
import os
import re
from typing import NamedTuple

# Not one of Arrow's extensions: it stands for Spark's mark on a part of a variant.
VARIANT_PART = "streamsketch.variant_part"


class Field(NamedTuple):
    """A type. For a dictionary-encoded one, `format` is that of the codes."""

    format: str
    name: str
    extension: str
    extension_metadata: bytes
    children: tuple[Field, ...]
    dictionary: Field | None


class Array(NamedTuple):
    """Rows `offset` to ``offset + length`` of `buffers`: addresses that `owner` keeps valid."""

    owner: object
    length: int
    null_count: int
    offset: int
    buffers: tuple[int, ...]
    children: tuple[Array, ...]
    dictionary: Array | None

    def sliced(self, skip: int, length: int) -> Array:
        if skip + length > self.length:
            raise malformed("a child array is shorter than its parent")
        if length == self.length:
            return self
        return self._replace(offset=self.offset + skip, length=length)

    def validity(self) -> int:
        """The address of the bitmap of rows that are present, or 0 if all are."""
        if not self.buffers or (self.null_count > 0 and not self.buffers[0]):
            raise malformed("an array lacks its validity bitmap")
        return self.buffers[0] if self.null_count else 0

    def rows(self, width: int, buffers: int = 2) -> int:
        """The address of the first row, in a layout of that many buffers."""
        if len(self.buffers) != buffers:
            raise malformed(
                f"an array has {len(self.buffers)} buffers where its type has {buffers}"
            )
        if not self.buffers[1] and self.length:
            raise malformed("an array lacks its data")
        return self.buffers[1] + self.offset * width

    def identity(self) -> tuple[object, ...]:
        """Equal for arrays that read the same memory, so long as both are held."""
        parts = (*self.children, self.dictionary) if self.dictionary else self.children
        return self.length, self.offset, self.buffers, *(part.identity() for part in parts)


def malformed(what: str) -> ValueError:
    return ValueError(f"the Arrow data is malformed: {what}")


def producer_error(code: int, message: str, position: int) -> BaseException:
    """What to raise when a stream reports an `errno` code after `position` rows."""
    # Ctrl-C inside a Python generator that feeds the stream arrives as the text of its traceback.
    if re.search(r"(^|exception: )KeyboardInterrupt\s*$", message, re.MULTILINE):
        return KeyboardInterrupt()
    kind = {errno.EINVAL: ValueError, errno.ENOMEM: MemoryError}.get(code, OSError)
    return kind(f"at position {position}: the Arrow stream failed: {message or os.strerror(code)}")
