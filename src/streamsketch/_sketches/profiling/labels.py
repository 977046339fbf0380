"""Keys and column names as short text that is safe to print."""

from __future__ import annotations

from collections.abc import Hashable


def printable(text: str, width: int) -> str:
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[: width + 1])
    return shown if len(shown) <= width else shown[: width - 3] + "..."


def key_text(key: object, width: int = 24) -> str:
    """Text is quoted, so that "1" and 1 can be told apart."""
    try:
        return printable(repr(key) if isinstance(key, str) else str(key), width)
    except ValueError:
        # Python will not print an integer of thousands of digits.
        return f"<long {type(key).__name__}>"


def name_text(name: Hashable) -> str:
    return printable(name, 40) if isinstance(name, str) else key_text(name, 40)
