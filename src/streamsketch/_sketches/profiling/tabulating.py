"""A table's profile as columns that a dataframe takes."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from .column_summary import ColumnSummary
from .labels import full_text, in_own_terms
from .table_state import TableState

NAMES = ("column", "count", "missing", "distinct", "entropy", "min", "median", "max", "most_common")


def _plain_text(value: object) -> str:
    text = value if isinstance(value, str) else full_text(value)
    # Arrow refuses a lone surrogate.
    return text.encode("utf-8", "backslashreplace").decode()


def _row(name: Hashable, summary: ColumnSummary) -> tuple[Any, ...]:
    profile, quantiles = summary.profile, summary.quantiles
    spread: list[float | None] = [None, None, None]
    if quantiles is not None and quantiles.total:
        spread = [float(value) for value in quantiles.quantile([0, 0.5, 1])]
    top = [_plain_text(in_own_terms(key, summary.kind)) for key, _ in summary.commonest(1)]
    counts = profile.total, profile.missing, float(profile.distinct()), float(profile.entropy())
    return name, *counts, *spread, top[0] if top else None


def as_columns(table: TableState) -> dict[str, list[Any]]:
    rows = [_row(name, summary) for name, summary in table.columns.items()]
    columns = {name: [row[place] for row in rows] for place, name in enumerate(NAMES)}
    # A dataframe's column has one type.
    if not all(type(name) is int and abs(name) < 2**63 for name in columns["column"]):
        columns["column"] = [_plain_text(name) for name in columns["column"]]
    return columns
