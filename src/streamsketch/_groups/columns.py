"""Answers as columns that pandas, Polars and pyarrow each take as they are."""

from __future__ import annotations

from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from streamsketch._core import records
from streamsketch._core.null import NULL

from .ordering import Field, Rows

# pandas makes floats of a list of integers that has a None, which is exact only up to this.
_EXACT_AS_FLOAT = 2**53
_NUMBER_TYPES: list[tuple[type, Any]] = [
    (bool, bool | np.bool_),
    (float, float | np.floating),
    (Decimal, Decimal),
]


def plain(value: Any) -> Any:
    """With None for `NULL`."""
    if type(value) is tuple:
        return tuple(map(plain, value))
    return None if value is NULL else value


def field_values(field: Field) -> list[Any]:
    """Each group's value, as Python has it."""
    return list(_taken(_plain_list(field.values.values(0, field.values.length)), field.places))


def number_type(values: Iterable[Any]) -> type | None:
    """Bool, float or Decimal, if the first value that is present is one.

    Groups are keys, and so 1.0 and True are kept as 1. This is how their column gets its type back.
    """
    for value in values:
        if not (value is NULL or records.is_missing(value)):
            return next((kind for kind, alike in _NUMBER_TYPES if isinstance(value, alike)), None)
    return None


def field_column(field: Field, kind: type | None) -> Any:
    """`kind` is the `number_type` of the column that the groups came from."""
    values, tags = field.values, field.values.tags()
    if len(field.places) <= values.length and (tags == records.TEXT).all():
        # Putting strings in order after making them would be a miss to memory for each.
        return values.take(field.places).values(0, len(field.places))
    is_integers = values.length > 0 and (tags == records.INTEGER).all()
    if kind is None and is_integers and (words := values.words(1)) is not None:
        return words[field.places, 0]
    plain_values = _plain_list(values.values(0, values.length))
    converted = None if kind is None else _converted(plain_values, kind)
    return _taken(as_column(plain_values) if converted is None else converted, field.places)


def _converted(values: list[Any], kind: type) -> list[Any] | None:
    """None unless every value keeps its worth."""
    try:
        converted = [None if value is None else kind(value) for value in values]
    except (TypeError, ValueError, ArithmeticError):
        return None
    return converted if converted == values else None


def _taken(column: Any, rows: Rows) -> Any:
    if isinstance(column, np.ndarray):
        return column[rows]
    return np.fromiter(column, object, len(column))[rows].tolist()


def _plain_list(values: list[Any]) -> list[Any]:
    is_plain = {tuple, type(NULL)}.isdisjoint(map(type, values))
    return values if is_plain else list(map(plain, values))


def as_column(values: list[Any]) -> Any:
    """Keys come back in the simplest type that holds each, and a column needs one for all."""
    values = _plain_list(values)
    kinds = set(map(type, values)) - {type(None)}
    if kinds and kinds <= {int, float, Decimal}:
        return _numbers(values, kinds)
    if np.datetime64 in kinds:
        return _times(values, np.datetime64)
    if np.timedelta64 in kinds:
        return _times(values, np.timedelta64)
    return _rows(values) if kinds == {tuple} else values


def _numbers(values: list[Any], kinds: set[type]) -> Any:
    whole = [value for value in values if type(value) is int]
    low, high = min(whole, default=0), max(whole, default=0)
    if len(whole) == len(values):
        for dtype in (np.int64, np.uint64):
            if np.iinfo(dtype).min <= low and high <= np.iinfo(dtype).max:
                return np.array(values, dtype)
    if kinds == {int} and max(-low, high) <= _EXACT_AS_FLOAT:
        return values
    is_float = Decimal not in kinds and (float in kinds or max(-low, high) >= 10**38)
    if is_float and all(map(_is_a_float, whole)):
        return [None if value is None else float(value) for value in values]
    # The one type that all three libraries hold such numbers in exactly, up to 38 digits.
    return [None if value is None else Decimal(value) for value in values]


def _is_a_float(number: int) -> bool:
    try:
        return float(number) == number
    except OverflowError:
        return False


def _times(values: list[Any], kind: Any) -> Any:
    """Some are beyond Python's own classes. As one array, if one unit holds them all."""
    if any(getattr(value, "tzinfo", None) for value in values):
        return values
    try:
        times = [kind("NaT", "s") if value is None else kind(value) for value in values]
        array = np.array(times)
    except (TypeError, ValueError, OverflowError):
        return values
    is_exact = list(map(records.encode, array)) == list(map(records.encode, values))
    return array if is_exact else values


def _rows(values: list[Any]) -> list[Any]:
    """Arrow takes a tuple for a list, whose items must be of one type; other rows become dicts."""
    rows = [row for row in values if row is not None]
    if len(set(map(len, rows))) > 1:
        return values
    fields = [as_column(list(field)) for field in zip(*rows, strict=True)]
    fields = [_as_list(field) for field in fields]
    kinds = {type(item) for field in fields for item in field} - {type(None)}
    found: list[Any] = list(zip(*fields, strict=True)) if fields else rows
    if len(kinds) > 1 or dict in kinds:
        names = [f"field_{place}" for place in range(len(fields))]
        found = [dict(zip(names, row, strict=True)) for row in found]
    present = iter(found)
    return [None if row is None else next(present) for row in values]


def _as_list(column: Any) -> list[Any]:
    is_integers = isinstance(column, np.ndarray) and column.dtype.kind in "iu"
    return list(column.tolist() if is_integers else column)
