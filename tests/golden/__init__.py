"""Sketches as released versions stored them, which every later version must open.

Each folder is a format version, with one JSON file for each case of the catalog. A released image
or pickle is never changed. `python -m tests.golden` writes files for the cases that have none.
"""

import base64
import hashlib
import json
import pickle
from pathlib import Path

from tests.support import ODD_KEYS

FOLDER = Path(__file__).parent


def stream(case, start):
    """The stated stream. For n from `start` to `start` + 999, with r = n² mod 97, the key is r,
    "key-r" or r·2^56 - 2^62 as n mod 3 is 0, 1 or 2, and its weight is 1 + n mod 5. Then come a
    heavy key, and a key of each other type that the sketch takes. `Case.keys` turns them into
    numbers for a sketch that needs those.
    """
    numbers = [(n, n * n % 97) for n in range(start, start + 1000)]
    keys = [(r, f"key-{r}", r * 2**56 - 2**62)[n % 3] for n, r in numbers]
    others = [b"a", 2**64 - 1, *([] if case.recovers else ODD_KEYS)]
    weights = [*(1 + n % 5 for n, _ in numbers), 5000, *[90] * len(others)]
    return case.keys([*keys, "a", *others]), weights


def continued(case, sketch):
    """The sketch after a second stream, and then merged with itself if it can be."""
    sketch.update(*stream(case, 1000))
    return sketch + sketch if case.mergeable else sketch


def plain(answer):
    """Answers as JSON can hold them."""
    if isinstance(answer, dict):
        answer = sorted(answer.items(), key=repr)
    if isinstance(answer, list | tuple):
        return [plain(part) for part in answer]
    return float(answer) if isinstance(answer, float) else repr(answer)


def digest(sketch):
    return hashlib.sha256(sketch.to_bytes()).hexdigest()


def write(case, path):
    sketch = case.fed(*stream(case, 0))
    stored = {
        "image": base64.b64encode(sketch.to_bytes()).decode(),
        "pickle": base64.b64encode(pickle.dumps(sketch, 4)).decode(),
        "answers": plain(case.ask(sketch)),
        "continued": digest(continued(case, sketch)),
    }
    lines = [f"{json.dumps(name)}: {json.dumps(value)}" for name, value in stored.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")
