"""Public names."""

from typing import TypeVar

Named = TypeVar("Named")


def exported(item: Named) -> Named:
    """Mark a class or function as living in `streamsketch`, whatever file defines it.

    Pickles store that address, so the private modules stay free to move.
    """
    item.__module__ = "streamsketch"
    return item


def is_ours(kind: type) -> bool:
    """Is this class the library's own, rather than a user's subclass?"""
    return kind.__module__.partition(".")[0] == "streamsketch"
