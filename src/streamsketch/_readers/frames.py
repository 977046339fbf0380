"""The containers of dataframe libraries: which reader each one gets."""

from __future__ import annotations

from collections.abc import Generator, Hashable
from typing import Any

from . import pandas_columns
from .arrays import SlicedColumn
from .arrow import arrow_column, open_arrow, speaks_arrow
from .columns.column import Column
from .columns.composite_columns import TupleColumn
from .libraries import lineage


def open_frame(container: Any, role: str) -> Column | Generator[Column] | None:
    """A column, a stream of columns, or None for a container of no such library."""
    if (named := frame_columns(container)) is not None:
        columns = [_named_column(name, series, role) for name, series in named]
        return columns[0] if len(columns) == 1 else TupleColumn(columns, len(container))
    if is_series(container):
        return series_column(container, role)
    container = started(container)
    return open_arrow(container, role) if speaks_arrow(container) else None


def frame_columns(container: Any) -> list[tuple[Hashable, Any]] | None:
    """The named Series of a pandas or Polars DataFrame, whose own exports may copy."""
    classes = lineage(container)
    if "pandas.DataFrame" in classes:
        return list(container.items())
    if "polars.DataFrame" in classes:
        return [(series.name, series) for series in container.get_columns()]
    return None


def is_series(container: Any) -> bool:
    return not lineage(container).isdisjoint({*pandas_columns.COLUMNS, "polars.Series"})


def series_column(series: Any, role: str) -> Column:
    if "polars.Series" not in lineage(series):
        return pandas_columns.pandas_column(series, role)
    # Polars exports a column of objects as their addresses.
    if "polars.Object" in lineage(series.dtype) or not speaks_arrow(series):
        return SlicedColumn(series)
    return arrow_column(series, role)


def started(container: Any) -> Any:
    """The stream of batches that a lazy query or a dataset gives; anything else as it is."""
    classes = lineage(container)
    if "polars.LazyFrame" in classes:
        if any("polars.Object" in lineage(kind) for kind in container.collect_schema().values()):
            raise TypeError("cannot stream a LazyFrame with an Object column; pass its collect()")
        batches = container.collect_batches() if hasattr(container, "collect_batches") else None
        if not speaks_arrow(batches):
            raise TypeError("this Polars cannot stream a LazyFrame; pass its collect(), or upgrade")
        return batches
    if "pyarrow.Dataset" in classes:
        return container.scanner().to_reader()
    return container.to_reader() if "pyarrow.Scanner" in classes else container


def _named_column(name: Hashable, series: Any, role: str) -> Column:
    try:
        return series_column(series, role)
    except TypeError as error:
        if f"column {name!r}" in str(error):
            raise
        raise TypeError(f"in column {name!r}: {error}") from None
