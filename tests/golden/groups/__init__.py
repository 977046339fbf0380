"""Groups as released versions stored them. A file here is never changed.

Each is `built(name)`, as stored bytes and as a pickle, from the version in its name.
"""

import datetime
from pathlib import Path

import streamsketch as ss

FOLDER = Path(__file__).parent
ROWS = range(900)
TABLE = {
    "day": [datetime.date(2026, 1, 1 + n % 2) if n % 50 else None for n in ROWS],
    "page": [("home", "home", "home", "café", None)[n % 5] if n % 100 else "rare" for n in ROWS],
    "key": [n * n % 701 for n in ROWS],
    "weight": [1 + n % 3 for n in ROWS],
}
LIKES = {
    "DistinctCounter": lambda: ss.DistinctCounter(precision=6, seed=1),
    "SpaceSaving": lambda: ss.SpaceSaving(4),
    "Quantiles": lambda: ss.Quantiles(8),
    "CountMin": lambda: ss.CountMin(width=4, depth=2, seed=1),
    "Reservoir": lambda: ss.Reservoir(3, seed=1),
}


def built(name):
    groups = ss.Grouped(LIKES[name](), ["day", "page"])
    groups.update(TABLE, "key", "weight")
    return groups
