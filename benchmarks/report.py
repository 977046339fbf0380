"""One suite's results, as Markdown."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

ABSENT = "absent"
_RELATIONS = {"≥": operator.ge, "≤": operator.le, "<": operator.lt, ">": operator.gt}


def number(value: Any) -> str:
    """Three significant digits, and `absent` for None."""
    if value is None:
        return ABSENT
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if abs(value) >= 100 or isinstance(value, int) else f"{value:.3g}"


def ratio(times: dict[str, float], numerator: str, denominator: str) -> float | None:
    """None if either did not run."""
    if numerator in times and denominator in times:
        return times[numerator] / times[denominator]
    return None


class Target(NamedTuple):
    work: str
    value: float | None
    relation: str
    goal: float
    unit: str

    def row(self) -> list[str]:
        goal = f"{self.relation} {number(self.goal)}{self.unit}"
        if self.value is None:
            return [self.work, goal, ABSENT, "not run"]
        met = _RELATIONS[self.relation](self.value, self.goal)
        return [self.work, goal, number(self.value) + self.unit, "met" if met else "**missed**"]


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *([number(cell) for cell in row] for row in rows)]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


class Report:
    """Collects text, tables, plots and targets. Plots are drawn only given an `images` folder."""

    def __init__(self, images: Path | None = None) -> None:
        self.images = images
        self._blocks: list[str] = []
        self._targets: list[Target] = []

    def text(self, markdown: str) -> None:
        self._blocks.append(markdown)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        self.text(_table(header, rows))

    def target(
        self, work: str, value: float | None, relation: str, goal: float, unit: str = "×"
    ) -> None:
        self._targets.append(Target(work, value, relation, goal, unit))

    def plot(self, name: str, caption: str, figure: Any) -> None:
        """Save a matplotlib figure; call it only if `images` is set."""
        assert self.images is not None
        self.images.mkdir(exist_ok=True)
        figure.savefig(self.images / f"{name}.png", dpi=110, metadata={"Software": None})
        self.text(f"![{caption}]({self.images.name}/{name}.png)")

    def markdown(self) -> str:
        """What goes in the manual."""
        return "\n\n".join(self._blocks)

    def targets(self) -> str:
        """What goes to the terminal alone."""
        rows = [target.row() for target in self._targets]
        return _table(["Target", "Goal", "Measured", "Result"], rows)
