"""Table profiles as released versions stored them. A file here is never changed.

Each is of `TABLE` with `SETTINGS`: `1.0.pickle` is from before quantiles, and `1.1.sketch` and
`1.1.pickle` from the version that added `to_bytes`.
"""

import datetime
from pathlib import Path

FOLDER = Path(__file__).parent
SETTINGS = {"capacity": 4, "seed": 1}
TABLE = {
    "n": [n * n % 97 / 4 for n in range(60)],
    "day": [datetime.date(2020, 1, 1 + n % 30) for n in range(60)],
    ("text", 2): [f"key-{n % 3}" if n % 4 else None for n in range(60)],
    7: [n % 3 == 0 for n in range(60)],
    "blank": [None] * 60,
    "tags": [[]] * 60,
}
