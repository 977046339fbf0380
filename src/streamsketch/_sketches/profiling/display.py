"""Profiles as a table of text or HTML. Keys and names are data, and are always escaped."""

from __future__ import annotations

import html
import unicodedata
from collections.abc import Hashable, Mapping

from streamsketch._core.estimate import Estimate

from .column_profile import Profile
from .labels import key_text, name_text, printable

HEADER = ("column", "count", "missing", "distinct", "entropy, bits", "most common")
NUMERIC = range(1, 5)
TOP_KEYS = 3


def _number(estimate: Estimate, digits: int) -> str:
    error = max(estimate.upper - estimate, estimate - estimate.lower)
    text = f"{estimate:,.{digits}f}"
    return f"{text} ± {max(error, 10**-digits):,.{digits}f}" if error else text


def _row(name: Hashable, profile: Profile) -> tuple[str, ...]:
    # A key at or below the floor may be no more common than those that were dropped.
    floor = profile._snapshot().state.levels[0].floor
    top = [
        f"{key_text(key)} ({count:,.0f}{'+' * (count.upper > count)})"
        for key, count in profile.most_common(TOP_KEYS)
        if count > floor
    ]
    return (
        name_text(name),
        f"{profile.total:,}",
        f"{profile.missing:,}",
        _number(profile.distinct(), 0),
        _number(profile.entropy(), 2),
        ", ".join(top) or "none stands out" * bool(profile.total),
    )


def _notes(skipped: Mapping[Hashable, str]) -> list[str]:
    return [f"skipped {name_text(name)}: {printable(why, 300)}" for name, why in skipped.items()]


def _columns_taken(text: str) -> int:
    """In a terminal."""
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(unicodedata.combining(c) > 0 for c in text)


def as_text(profiles: Mapping[Hashable, Profile], skipped: Mapping[Hashable, str]) -> str:
    rows = [HEADER, *(_row(*item) for item in profiles.items())]
    widths = [max(map(_columns_taken, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        cells = []
        for place, (cell, width) in enumerate(zip(row, widths, strict=True)):
            padding = " " * (width - _columns_taken(cell))
            cells.append(padding + cell if place in NUMERIC else cell + padding)
        lines.append("  ".join(cells).rstrip())
    return "\n".join([*lines, *_notes(skipped)])


def _escaped(text: str) -> str:
    # Jupyter would typeset what lies between two dollar signs.
    return html.escape(text).replace("$", "<span>$</span>")


def _html_row(row: tuple[str, ...], tag: str) -> str:
    cells = (
        f'<{tag} style="text-align: {"right" if place in NUMERIC else "left"}">'
        f"{_escaped(cell)}</{tag}>"
        for place, cell in enumerate(row)
    )
    return f"<tr>{''.join(cells)}</tr>"


def as_html(profiles: Mapping[Hashable, Profile], skipped: Mapping[Hashable, str]) -> str:
    body = "\n".join(_html_row(_row(*item), "td") for item in profiles.items())
    notes = "".join(f"\n<p>{_escaped(note)}</p>" for note in _notes(skipped))
    head = _html_row(HEADER, "th")
    return f"<table>\n<thead>{head}</thead>\n<tbody>\n{body}\n</tbody>\n</table>{notes}"
