"""A table of coverage, cut down to the sentence that the manual has room for."""

from __future__ import annotations

import math

from .intervals import Coverage
from .report import Report


def summarise(coverage: Coverage, report: Report, what: str, *, width_target: bool = False) -> str:
    """Give the sentence, and put the whole table and its targets in the report's details."""
    coverage.report(report.details, width_target=width_target)
    covered = [covered for *_, covered, _ in coverage.rows]
    widths = [width for *_, width in coverage.rows if not math.isnan(width)]
    return (
        f"The intervals of {what} covered at least {min(covered):.1f}%, at {min(widths):.1f} to "
        f"{max(widths):.1f} times the width needed."
    )
