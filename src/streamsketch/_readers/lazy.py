"""Queries and datasets, which have no rows until they are run."""

from __future__ import annotations

import sys
from collections.abc import Hashable
from typing import Any

from .arrow import speaks_arrow
from .libraries import lineage


def selectable_names(container: Any) -> list[Hashable] | None:
    """The names of a query's columns, if `started` can run it for just some of them."""
    classes = lineage(container)
    if "polars.LazyFrame" in classes:
        return list(container.collect_schema())
    if "pyarrow.Dataset" in classes:
        return list(container.schema.names)
    if "duckdb.DuckDBPyRelation" in classes:
        return list(container.columns)
    return None


def started(container: Any, places: list[int] | None = None) -> Any:
    """The stream that a query or a dataset gives, of the columns at `places` or of all.

    Anything else is given back as it is.
    """
    classes = lineage(container)
    # Columns are picked by place, since Polars and SQL both read patterns into names.
    if "polars.LazyFrame" in classes:
        if places is not None:
            container = container.select(sys.modules["polars"].nth(places))
        return _polars_batches(container)
    if "duckdb.DuckDBPyRelation" in classes and places is not None:
        return container.project(", ".join(f"#{place + 1}" for place in places))
    if "pyarrow.Dataset" in classes:
        names = None if places is None else [container.schema.names[place] for place in places]
        return container.scanner(columns=names).to_reader()
    return container.to_reader() if "pyarrow.Scanner" in classes else container


def _polars_batches(query: Any) -> Any:
    if any("polars.Object" in lineage(kind) for kind in query.collect_schema().values()):
        raise TypeError("cannot stream a LazyFrame with an Object column; pass its collect()")
    batches = query.collect_batches() if hasattr(query, "collect_batches") else None
    if not speaks_arrow(batches):
        raise TypeError("this Polars cannot stream a LazyFrame; pass its collect(), or upgrade")
    return batches
