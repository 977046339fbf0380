"""Stream the words of text files through the sketches, and compare with exact counting.

With no FILE, it reads the source of this Python's standard library. A word is a run of letters,
in lower case.
"""

from __future__ import annotations

import argparse
import codecs
import io
import math
import re
import sys
import sysconfig
import time
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import streamsketch as ss

WORD = re.compile(r"[^\W\d_]+")
# Matches up to the last ASCII character that cannot be part of a word.
UP_TO_LAST_BREAK = re.compile(r".*[\0-@\[-`{-\x7f]", re.DOTALL)
CHUNK = 1 << 20
# UTF-32's marks come first, because the little-endian one starts with UTF-16's.
MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
# Other people's packages, and tests that are in odd encodings on purpose.
NOT_LIBRARY = {"site-packages", "dist-packages", "test", "tests", "idle_test"}


class UnreadableError(Exception):
    pass


def library_files() -> list[str]:
    root = Path(sysconfig.get_path("stdlib"))
    tops = [top for top in root.iterdir() if top.is_dir() and top.name not in NOT_LIBRARY]
    paths = [*root.glob("*.py"), *(path for top in tops for path in top.rglob("*.py"))]
    return sorted(str(p) for p in paths if not NOT_LIBRARY & set(p.relative_to(root).parts))


def read_text(name: str, encoding: str) -> Iterator[str]:
    """A file's text in pieces. A byte-order mark overrules `encoding`."""
    try:
        with open(sys.stdin.fileno() if name == "-" else name, "rb", closefd=name != "-") as file:
            start = file.peek(4)
            encoding = next((found for mark, found in MARKS if start.startswith(mark)), encoding)
            text = io.TextIOWrapper(file, encoding)
            while piece := text.read(CHUNK):
                if "\0" in piece:
                    raise UnreadableError(
                        f"{name} holds NUL characters, so it is not {encoding} text; if it is "
                        "UTF-16 without a byte-order mark, pass --encoding utf-16-le"
                    )
                yield piece
    except UnicodeError as error:
        raise UnreadableError(
            f"{name} is not {encoding} text ({getattr(error, 'reason', error)}); name its "
            "encoding with --encoding, for example --encoding cp1252"
        ) from None
    except OSError as error:
        raise UnreadableError(f"cannot read {name}: {error.strerror}") from None


def split_words(text: str) -> list[str]:
    return WORD.findall(unicodedata.normalize("NFC", text.lower()))


def word_batches(names: Iterable[str], encoding: str) -> Iterator[list[str]]:
    """The files' words, a few hundred thousand at a time."""
    batch: list[str] = []
    for name in names:
        rest = ""
        for piece in read_text(name, encoding):
            # The last word may go on in the next piece.
            if whole := UP_TO_LAST_BREAK.match(piece):
                batch += split_words(rest + whole.group())
                rest = piece[whole.end() :]
            else:
                rest += piece
            if len(batch) > 200_000:
                yield batch
                batch = []
        batch += split_words(rest)
    yield batch


def build_sketches() -> dict[str, Any]:
    sketches = [
        ss.DistinctCounter(),
        ss.BJKST(),
        ss.FlajoletMartin(),
        ss.TurnstileDistinct(),
        ss.CountMin(),
        ss.CountSketch(),
        ss.MisraGries(),
        ss.SpaceSaving(),
        ss.Majority(),
        ss.TugOfWar(),
        ss.StableSketch(2),
        ss.AMSSampler(seed=0),
        ss.Profile(),
        ss.Reservoir(8, seed=0),
    ]
    return {type(sketch).__name__: sketch for sketch in sketches}


def answers(s: dict[str, Any], exact: Counter[str]) -> Iterator[tuple[str, float, str, Any]]:
    """Each question with its exact answer, and a sketch's name and estimate."""
    for name in ("DistinctCounter", "BJKST", "FlajoletMartin", "TurnstileDistinct"):
        yield "distinct words", len(exact), name, s[name].count()
    yield "distinct words", len(exact), "Profile", s["Profile"].distinct()
    common = exact.most_common(100)
    for word, count in dict([common[0], common[-1]]).items():
        for name in ("CountMin", "CountSketch", "MisraGries", "SpaceSaving"):
            yield f"count of {word[:16]!r}", count, name, s[name].estimate(word)
    f2, f3 = (sum(count**k for count in exact.values()) for k in (2, 3))
    for name in ("TugOfWar", "CountSketch"):
        yield "F2", f2, name, s[name].f2()
    yield "F2", f2, "StableSketch", s["StableSketch"].moment()
    for name in ("AMSSampler", "Profile"):
        yield "F3", f3, name, s[name].moment(3)
    total = exact.total()
    entropy = sum(count / total * math.log2(total / count) for count in exact.values())
    for name in ("AMSSampler", "Profile"):
        yield "entropy, bits", entropy, name, s[name].entropy()


def figure(value: float) -> str:
    if abs(value) >= 1e9:
        return f"{value:.4g}"
    return f"{value:,.0f}" if abs(value) >= 100 or value == int(value) else f"{value:.3f}"


def print_table(rows: list[list[str]], left: int) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print()
    for row in rows:
        cells = zip(row, widths, strict=True)
        print("  ".join(c.ljust(w) if i < left else c.rjust(w) for i, (c, w) in enumerate(cells)))


def report(sketches: dict[str, Any], exact: Counter[str], seconds: dict[str, float]) -> None:
    rows = [["Question", "Sketch", "Exact", "Estimate", "95% interval"]]
    for question, truth, name, estimate in answers(sketches, exact):
        interval = f"{figure(estimate.lower)} to {figure(estimate.upper)}"
        rows.append([question, name, figure(truth), figure(estimate), interval])
    print_table(rows, left=2)

    candidate = sketches["Majority"].candidate
    majority = repr(candidate) if 2 * exact[candidate] > exact.total() else "none"
    print("\nCommonest, exact:      ", *(word for word, _ in exact.most_common(8)))
    print("Commonest, SpaceSaving:", *(word for word, _ in sketches["SpaceSaving"].most_common(8)))
    print("Sample, Reservoir:     ", *sketches["Reservoir"].sample())
    print("Majority word:         ", majority)

    sizes = {name: sketch.nbytes for name, sketch in sketches.items()}
    sizes["exact Counter"] = sum(map(sys.getsizeof, [exact, *exact, *exact.values()]))
    rows = [["Summary", "Memory, KiB", "Million words/s"]]
    for name, size in sizes.items():
        rows.append([name, f"{size / 1024:,.1f}", f"{exact.total() / seconds[name] / 1e6:,.1f}"])
    print_table(rows, left=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", metavar="FILE", help="a text file; - is standard input")
    parser.add_argument("--encoding", default="utf-8", help="of files without a byte-order mark")
    options = parser.parse_args()
    try:
        "a".encode(options.encoding)
    except LookupError:
        parser.error(f"--encoding {options.encoding} is not a known text encoding")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")

    names = options.files or library_files()
    sketches, exact = build_sketches(), Counter[str]()
    summaries = {**sketches, "exact Counter": exact}
    seconds = dict.fromkeys(summaries, 1e-9)
    try:
        for batch in word_batches(names, options.encoding):
            for name, summary in summaries.items():
                start = time.perf_counter()
                summary.update(batch)
                seconds[name] += time.perf_counter() - start
    except UnreadableError as error:
        sys.exit(f"{parser.prog}: {error}")
    print(f"{exact.total():,} words in {len(names):,} file(s), on the {ss.simd()} kernels")
    if exact:
        report(sketches, exact, seconds)


if __name__ == "__main__":
    main()
