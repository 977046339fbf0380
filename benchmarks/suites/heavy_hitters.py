"""Majority, Misra-Gries and Space-Saving, beside exact counting and the peers."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

import streamsketch as ss

from .. import workloads
from ..intervals import Coverage
from ..peers import peer
from ..report import Report, ratio
from ..timing import Entry, race, updating

TITLE = "Frequent keys"
CAPACITY = 1024
KINDS = ("MisraGries", "SpaceSaving")
DUCKDB = "DuckDB `approx_top_k(x, 341)`"
COUNTER = "`collections.Counter`, exact"
DATASKETCHES = "datasketches frequent items"
PEERS = (DUCKDB, COUNTER, "crick SpaceSaving", DATASKETCHES, "sketch-oxide SpaceSaving")
# Twins, and peers that take a key at a time, are timed on the start of the stream.
SHORT = 100_000
SHORTEST = 4_000


def ours(keys: Any, items: list[Any], truth: Counter[Any]) -> Iterator[Entry]:
    top, count = truth.most_common(1)[0]

    def is_right(sketch: Any) -> bool:
        return bool(abs(sketch[top] - count) <= len(keys) / CAPACITY and sketch.total == len(keys))

    start = items[:SHORTEST]
    for name in (*KINDS, "Majority"):
        sizes = () if name == "Majority" else (CAPACITY,)
        make = functools.partial(getattr(ss, name), *sizes)
        yield updating(name, make, keys, is_right if sizes else lambda s: s.total == len(keys))
        expected = make()
        expected.update(start)
        twin = functools.partial(getattr(ss.reference, name), *sizes)
        yield updating(f"{name}, twin", twin, start, expected.__eq__)


def one_by_one(sketch: Any, items: list[Any]) -> None:
    update = sketch.update
    for item in items:
        update(item)


def theirs(keys: Any, items: list[Any], truth: Counter[Any]) -> Iterator[Entry]:
    top, count = truth.most_common(1)[0]
    is_heavy, start = count > len(keys) / CAPACITY, items[:SHORT]
    yield updating(COUNTER, Counter, items, lambda counter: counter[top] == count)
    if (duckdb := peer("duckdb")) and (pyarrow := peer("pyarrow")):
        database = duckdb.connect(config={"threads": 1})
        database.from_arrow(pyarrow.table({"x": keys})).create("stream")
        yield Entry(
            DUCKDB,
            lambda: database,
            lambda db: db.execute("select approx_top_k(x, 341) from stream").fetchone()[0],
            len(keys),
            lambda _, found: found[0] == top or not is_heavy,
        )
    if crick := peer("crick"):
        array = np.array(keys, object) if isinstance(keys, list) else keys
        yield updating(
            PEERS[2],
            lambda: crick.SpaceSaving(CAPACITY, array.dtype),
            array,
            lambda sketch: sketch.topk(1)[0]["item"] == top or not is_heavy,
        )
    if datasketches := peer("datasketches"):
        text = isinstance(top, str)
        kind = datasketches.frequent_strings_sketch if text else datasketches.frequent_items_sketch
        yield Entry(
            DATASKETCHES,
            lambda: kind(10),
            lambda sketch: one_by_one(sketch, start),
            SHORT,
            lambda sketch, _: sketch.total_weight == SHORT,
        )
    if oxide := peer("sketch_oxide"):
        yield Entry(
            PEERS[4],
            lambda: oxide.SpaceSaving.with_capacity(CAPACITY),
            lambda sketch: one_by_one(sketch, start),
            SHORT,
            lambda sketch, _: sketch.stream_length() == SHORT,
        )


def speed(report: Report) -> None:
    streams = {"Zipf": workloads.zipf(), "Uniform": workloads.uniform(), "Words": workloads.words()}
    times: dict[str, dict[str, float]] = {name: {} for name in streams}
    for name, keys in streams.items():
        if keys is not None:
            items = keys if isinstance(keys, list) else keys.tolist()
            truth = Counter(items)
            times[name] = race([*ours(keys, items, truth), *theirs(keys, items, truth)])
    rows = [*KINDS, "Majority", *PEERS, *(f"{name}, twin" for name in (*KINDS, "Majority"))]
    report.text(
        "Nanoseconds per key with 1,024 counters. Zipf and Uniform are int64 arrays and Words is a "
        "`list[str]`; DuckDB reads its own table and `Counter` a list."
    )
    report.table(["", *streams], [[row, *(t.get(row) for t in times.values())] for row in rows])
    for kind, goal in zip(KINDS, (8, 4), strict=True):
        for name in ("Zipf", "Uniform"):
            report.target(
                f"{kind}, {name}, over DuckDB", ratio(times[name], DUCKDB, kind), "≥", goal
            )
        report.target(f"{kind}, Words, over Counter", ratio(times["Words"], COUNTER, kind), "≥", 2)


def hard_orders(report: Report) -> None:
    ids = np.arange(500_000)
    rows = []
    for capacity in (64, 1024, 16384):
        streams = [
            (ids, None),
            (ids % (capacity + 1), None),
            (ids, ids + 1),
            (ids, np.where(ids < capacity - 1, 10**9, 1)),
        ]
        for name in KINDS:
            make = functools.partial(getattr(ss, name), capacity)
            entries = [
                updating(str(i), make, keys, lambda s: s.total >= len(ids), weights=weights)
                for i, (keys, weights) in enumerate(streams)
            ]
            rows.append([f"{name}({capacity})", *race(entries, rounds=3).values()])
    report.text("Nanoseconds per key on streams that evict at every step.")
    header = ["All new", "A cycle of capacity + 1", "Rising weights", "All counters heavy but one"]
    report.table(["", *header], rows)


def accuracy(report: Report) -> None:
    rows, best = [], None
    for name, words in (("2 million", workloads.words()), ("All", workloads.all_words())):
        if words is None:
            continue
        truth = Counter(words)
        top = {word for word, _ in truth.most_common(100)}
        found = []
        for kind in (ss.MisraGries, ss.SpaceSaving):
            sketch = kind(CAPACITY)
            sketch.update(words)
            found.append(len(top & {word for word, _ in sketch.most_common(100)}))
        best = min(found[1], best or 100)
        rival = None
        if datasketches := peer("datasketches"):
            sketch = datasketches.frequent_strings_sketch(10)
            one_by_one(sketch, words)
            errors = datasketches.frequent_items_error_type.NO_FALSE_NEGATIVES
            rival = len(top & {row[0] for row in sketch.get_frequent_items(errors, 1)[:100]})
        rows.append([name, *found, rival])
    report.text("How many of the true top 100 words are among the first 100 reported.")
    report.table(["Words", *KINDS, "datasketches, 1,024 slots"], rows)
    report.target("SpaceSaving, true top 100 of Words found", best, "≥", 97, "")

    keys, coverage = workloads.zipf(), Coverage()
    probes, counts = zip(*Counter(keys.tolist()).most_common(2000), strict=True)
    for kind in (ss.MisraGries, ss.SpaceSaving):
        parts = [kind(CAPACITY) for _ in range(8)]
        for part, share in zip(parts, np.array_split(keys, 8), strict=True):
            part.update(share)
        estimates = list(map(sum(parts).estimate, probes))
        coverage.add(f"{kind.__name__}.estimate", "Zipf in 8 parts", estimates, np.array(counts))
    report.text("These bounds cannot fail. They are checked on the 2,000 commonest keys.")
    coverage.report(report)


def run(report: Report) -> None:
    speed(report)
    hard_orders(report)
    accuracy(report)
