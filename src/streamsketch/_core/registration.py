"""Checking, as it is defined, that a sketch of this library lacks nothing."""

from __future__ import annotations

from typing import Any

from .catalog import CATALOG

# A kernel that keeps its state in a struct does this work in compiled code instead.
_STATE_METHODS = ("_export", "_import", "_sum_of_states", "_write", "_read")


def _lacks(kind: type[Any], name: str) -> bool:
    member = getattr(kind, name, None)
    return member is None or getattr(member, "__isabstractmethod__", False)


def register(kind: type[Any]) -> None:
    """Give a class that joins an engine to a design its code and its public address."""
    if not kind.__module__.startswith("streamsketch.") or _lacks(kind, "update"):
        return
    entry = CATALOG.get(kind.__name__)
    if entry is None or not entry.code:
        raise TypeError(
            f"{kind.__name__} has no family code; give it the next one in _core/catalog.py"
        )
    needed = {name for name in dir(kind) if getattr(kind, name, None) is not None}
    needed.update(_STATE_METHODS)
    if hasattr(kind, "_merge_struct"):
        needed.difference_update(_STATE_METHODS)
    if lacking := sorted(name for name in needed if _lacks(kind, name)):
        raise TypeError(
            f"{kind.__name__} lacks {', '.join(lacking)}; docs/architecture.md says what each does"
        )
    kind._FAMILY = entry.code
    is_reference = kind.__module__.startswith("streamsketch.reference")
    kind.__module__ = "streamsketch.reference" if is_reference else "streamsketch"
