"""Columns of pandas, Polars, pyarrow and DuckDB, and what importing the package costs."""

from __future__ import annotations

import json
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

import streamsketch as ss

from .. import workloads
from ..peers import peer
from ..report import ABSENT, Report, ratio
from ..timing import Entry, race, updating

TITLE = "Dataframes"

POLARS, PYARROW, LIST = "Polars column", "pyarrow column", "list"
TWIN = "twin, Polars column"
TWIN_ROWS = 5000
OPTIONAL = "dask duckdb matplotlib pandas polars pyarrow pyspark scipy sklearn tqdm"
IMPORT = """
import json, sys, time
import numpy
start = time.perf_counter()
import streamsketch
print(json.dumps([time.perf_counter() - start, list(sys.modules)]))
"""


def word_columns(words: list[str]) -> dict[str, Any]:
    columns: dict[str, Any] = {LIST: words}
    if polars := peer("polars"):
        columns[POLARS] = polars.Series(words)
        columns["Polars categorical"] = polars.Series(words, dtype=polars.Categorical)
    if pyarrow := peer("pyarrow"):
        columns[PYARROW] = pyarrow.array(words)
        columns["pyarrow dictionary"] = columns[PYARROW].dictionary_encode()
    if pandas := peer("pandas"):
        if pyarrow:
            columns["pandas string, Arrow-backed"] = pandas.Series(words, dtype="string[pyarrow]")
        columns["pandas object"] = pandas.Series(words, dtype=object)
    return columns


def updates(kind: str, settings: dict[str, Any], columns: dict[str, Any]) -> Iterator[Entry]:
    """Each container must give the bytes that the list gives."""

    def entry(name: str, module: Any, keys: Any) -> Entry:
        expected = getattr(ss, kind)(**settings)
        expected.update(columns[LIST][: len(keys)])
        image = expected.to_bytes()
        return updating(
            name, lambda: getattr(module, kind)(**settings), keys, lambda s: s.to_bytes() == image
        )

    for name, keys in columns.items():
        yield entry(name, ss, keys)
    if POLARS in columns:
        yield entry(TWIN, ss.reference, columns[POLARS][:TWIN_ROWS])


def polars_distinct(name: str, columns: dict[str, Any], counts: Counter[str]) -> Entry | None:
    if POLARS not in columns:
        return None
    column = columns[POLARS]
    return Entry(
        name,
        lambda: column,
        lambda series: series.approx_n_unique(),
        len(column),
        lambda _, found: abs(found / len(counts) - 1) < 0.05,
    )


def bounter_count_min(name: str, columns: dict[str, Any], counts: Counter[str]) -> Entry | None:
    bounter = peer("bounter")
    return bounter and updating(
        name,
        lambda: bounter.CountMinSketch(width=2048, depth=5),
        columns[LIST],
        lambda sketch: counts["the"] <= sketch["the"] < 1.1 * counts["the"],
    )


def duckdb_top(name: str, columns: dict[str, Any], counts: Counter[str]) -> Entry | None:
    """On a table of DuckDB's own, its fastest input. It watches three times 341 keys."""
    duckdb = peer("duckdb")
    if not duckdb or PYARROW not in columns:
        return None
    connection = duckdb.connect(config={"threads": 1})
    connection.register("given", peer("pyarrow").table({"x": columns[PYARROW]}))
    connection.execute("create table words as from given")
    return Entry(
        name,
        lambda: connection,
        lambda _: connection.execute("select approx_top_k(x, 341) from words").fetchall()[0][0],
        len(columns[LIST]),
        lambda _, top: {word for word, _ in counts.most_common(5)} <= set(top),
    )


RACES = [
    ("DistinctCounter", {"precision": 14}, "Polars `approx_n_unique`", polars_distinct, 1.2),
    ("CountMin", {"width": 2048, "depth": 5}, "bounter on the list", bounter_count_min, 12),
    ("MisraGries", {"capacity": 1024}, "DuckDB `approx_top_k(x, 341)`", duckdb_top, 4),
]


def race_words(report: Report, words: list[str] | None) -> None:
    columns = word_columns(words) if words else {}
    counts = Counter(words or ())
    results = []
    for kind, settings, rival, make_rival, goal in RACES:
        times = {}
        if words:
            times = race([make_rival(rival, columns, counts), *updates(kind, settings, columns)])
        results.append(times)
        for column in [POLARS] if kind == "DistinctCounter" else [POLARS, PYARROW]:
            work = f"`{kind}.update`, Words as a {column}, against {rival}"
            report.target(work, ratio(times, rival, column), "≥", goal)
    if not words:
        report.text(f"Words: {ABSENT}.")
        return
    report.text(
        "Nanoseconds per key on Words, one thread. `DistinctCounter` has precision 14, `CountMin` "
        "is 5 × 2,048 and `MisraGries` has 1,024 counters. Their peers are, in that order: "
        f"{', '.join(rival for _, _, rival, *_ in RACES)}."
    )
    rows = [[name, *(times.get(name) for times in results)] for name in [*columns, TWIN]]
    rows.append(["peer", *(times.get(r[2]) for times, r in zip(results, RACES, strict=True))])
    report.table(["Input", *(f"`{kind}`" for kind, *_ in RACES)], rows)


def typed_columns(arrow: Any) -> dict[str, Any]:
    keys = workloads.zipf()
    small = keys % 1_000_000
    cents = np.stack([small, np.zeros_like(small)], axis=1)

    def over(kind: Any, data: np.ndarray) -> Any:
        return arrow.Array.from_buffers(kind, len(keys), [None, arrow.py_buffer(data)])

    return {
        "int64": arrow.array(keys),
        "int64, a tenth null": arrow.array(keys, mask=keys % 10 == 0),
        "int64, chunks of 8,192": arrow.chunked_array(np.array_split(keys, len(keys) // 8192)),
        "float64": arrow.array(small / 7),
        "boolean": arrow.array(keys % 2 == 0),
        "timestamp[us]": arrow.array(keys % 10**15, arrow.timestamp("us")),
        "decimal128(15, 2)": over(arrow.decimal128(15, 2), cents),
        "fixed_size_binary[16]": over(arrow.binary(16), cents),
        "string, 18 bytes on average": arrow.array(keys // 4).cast(arrow.string()),
        "table of two int64 columns": arrow.table({"a": keys, "b": small}),
    }


def race_types(report: Report) -> None:
    if not (arrow := peer("pyarrow")):
        report.text(f"pyarrow, for the other column types: {ABSENT}.")
        return

    def entry(name: str, column: Any) -> Entry:
        table = column if isinstance(column, arrow.Table) else arrow.table({"a": column})
        distinct = len(table.drop_null().group_by(table.column_names).aggregate([]))
        return updating(
            name, ss.DistinctCounter, column, lambda s: abs(s.count() / distinct - 1) < 0.05
        )

    times = race([entry(name, column) for name, column in typed_columns(arrow).items()], rounds=5)
    report.text("`DistinctCounter.update` on other Arrow types, from the Zipf keys:")
    report.table(["Column", "ns per key"], times.items())


def time_import(report: Report) -> None:
    command = [sys.executable, "-c", IMPORT]
    runs = [json.loads(subprocess.check_output(command)) for _ in range(7)]
    fastest = min(seconds for seconds, _ in runs)
    report.target("`import streamsketch`, after NumPy", 1e3 * fastest, "<", 50, " ms")
    loaded = set(runs[0][1]) & set(OPTIONAL.split())
    report.target("Optional packages that it imports", len(loaded), "≤", 0, "")


def run(report: Report) -> None:
    race_words(report, workloads.words())
    race_types(report)
    time_import(report)
