"""Arrow types that are no keys, as Python objects for a sampler or a profile."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any

from streamsketch._core import times

from . import roles
from .arrow_parts import Field, malformed
from .columns.column import Column
from .labels import clock_label, clock_time

# By format string: the bytes in a time of day, and its unit.
CLOCKS = {"tts": (4, "s"), "ttm": (4, "ms"), "ttu": (8, "us"), "ttn": (8, "ns")}


class ListColumn(Column):
    """Lists of the rows of `items`. `span` gives a row's first item and the one after its last."""

    def __init__(self, items: Column, length: int, span: Callable[[int], tuple[int, int]]) -> None:
        super().__init__(length, holds_objects=True)
        self._items = items
        self._span = span

    def values(self, start: int, stop: int) -> list[Any]:
        return [self._list(row) for row in range(start, min(stop, self.length))]

    def _list(self, row: int) -> list[Any]:
        first, end = self._span(row)
        if not 0 <= first <= end <= self._items.length:
            raise malformed("a list reaches outside its items")
        return self._items.values(first, end)


def clock_converter(field: Field, role: str) -> Callable[[int], Any]:
    """What makes a value of the ticks in a time of day."""
    tick = 10**9 // times.PER_SECOND[CLOCKS[field.format][1]]
    convert = clock_time if role == roles.ITEMS else clock_label
    # Whatever lies under a null is converted too, so it is brought within a day.
    return lambda ticks: convert(ticks * tick % (86_400 * 10**9 + 1))


def period_converter(field: Field, role: str) -> Callable[[int], Any] | None:
    """What makes a value of the number that pandas stores for a period, if pandas is there."""
    try:
        import pandas as pd
    except ImportError:
        return None
    frequency = json.loads(field.extension_metadata)["freq"]

    def convert(ordinal: int) -> Any:
        period = pd.Period(ordinal=ordinal, freq=frequency)
        return period if role == roles.ITEMS else str(period)

    return convert
