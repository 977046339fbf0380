"""Public names."""

from typing import TypeVar

Named = TypeVar("Named")


def exported(item: Named) -> Named:
    """Mark a class or function as living in `streamsketch`, whatever file defines it.

    Pickles store that address, so the private modules stay free to move.
    """
    item.__module__ = "streamsketch"
    return item
