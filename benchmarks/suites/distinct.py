"""FlajoletMartin, BJKST and DistinctCounter: speed beside the peers, size, and coverage."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import streamsketch as ss

from .. import workloads
from ..intervals import SEEDS, Coverage, streams
from ..peers import peer
from ..report import Report, ratio
from ..timing import Entry, race, updating
from . import distinct_size
from .distinct_size import fed, one_by_one

TITLE = "Distinct counts"
OURS = {
    "DistinctCounter(precision=12)": ("DistinctCounter", {"precision": 12}),
    "BJKST(4096)": ("BJKST", {"capacity": 4096}),
    "FlajoletMartin(copies=33)": ("FlajoletMartin", {"copies": 33}),
}
POLARS = "Polars `approx_n_unique`"
DUCKDB = "DuckDB `approx_count_distinct`"
ZPDS, HAZY = "zpds HyperLogLog", "hazy HyperLogLog"
OXIDE = "sketch-oxide UltraLogLog"
APACHE = {
    "datasketches HLL": "hll_sketch",
    "datasketches CPC": "cpc_sketch",
    "datasketches Theta": "update_theta_sketch",
}
SET = "`set`, exact"
PEERS = (POLARS, DUCKDB, ZPDS, HAZY, OXIDE, *APACHE, SET)
# Peers that take a key at a time, and twins, are timed on the start of the stream.
SHORT = 200_000
SHORTEST = 2_000
CALLS = 100


def near(value: float, truth: int, tolerance: float = 0.08) -> bool:
    return bool(abs(value / truth - 1) < tolerance)


def ours(keys: Any, items: list[Any], truth: int) -> Iterator[Entry]:
    for name, (kind, sizes) in OURS.items():
        make = functools.partial(getattr(ss, kind), **sizes)
        tolerance = 2 if kind == "FlajoletMartin" else 0.08
        yield updating(name, make, keys, lambda s, t=tolerance: near(s.count(), truth, t))
        start, twin = items[:SHORTEST], functools.partial(getattr(ss.reference, kind), **sizes)
        yield updating(f"{kind}, twin", twin, start, fed(make(), start).__eq__)


def theirs(keys: Any, items: list[Any], truth: int) -> Iterator[Entry]:
    def entry(name: str, make: Any, run: Any, count: Any, tolerance: float = 0.08) -> Entry:
        return Entry(name, make, run, len(keys), lambda *done: near(count(*done), truth, tolerance))

    if polars := peer("polars"):
        series = polars.Series(keys)
        yield entry(POLARS, lambda: series, lambda s: s.approx_n_unique(), lambda _, n: n)
    if (duckdb := peer("duckdb")) and (pyarrow := peer("pyarrow")):
        database = duckdb.connect(config={"threads": 1})
        database.from_arrow(pyarrow.table({"x": keys})).create("t")
        ask = "SELECT approx_count_distinct(x) FROM t"
        # It keeps 64 registers, for a standard error of 13%.
        yield entry(
            DUCKDB, lambda: database, lambda d: d.sql(ask).fetchall(), lambda _, n: n[0][0], 0.5
        )
    if zpds := peer("zpds"):
        make = functools.partial(zpds.HyperLogLog, 12)
        yield entry(ZPDS, make, lambda s: s.add_many(keys), lambda s, _: s.estimate())
    if hazy := peer("hazy"):
        make = functools.partial(hazy.HyperLogLog, 12)
        # It takes text alone.
        text = items if isinstance(items[0], str) else list(map(str, items))
        yield entry(HAZY, make, lambda s: s.update_many(text), lambda s, _: s.cardinality())
    if oxide := peer("sketch_oxide"):
        make = functools.partial(oxide.UltraLogLog, 12)
        yield entry(OXIDE, make, lambda s: s.update_batch(items), lambda s, _: s.estimate())
    if datasketches := peer("datasketches"):
        start = items[:SHORT]
        for name, kind in APACHE.items():
            yield Entry(
                name,
                functools.partial(getattr(datasketches, kind), 12),
                lambda s: one_by_one(s, start),
                len(start),
                lambda s, _: near(s.get_estimate(), len(set(start))),
            )
    yield updating(SET, set, items, lambda seen: len(seen) == truth)


def update_speed(report: Report) -> None:
    columns = {
        "Zipf": workloads.zipf(),
        "Uniform": workloads.uniform(),
        "100 values": workloads.uniform() % 100,
        "Words": workloads.words(),
    }
    times: dict[str, dict[str, float]] = {name: {} for name in columns}
    for name, keys in columns.items():
        if keys is not None:
            items = keys if isinstance(keys, list) else keys.tolist()
            truth = len(set(items))
            times[name] = race([*ours(keys, items, truth), *theirs(keys, items, truth)])
    names = [*OURS, *PEERS, *(f"{kind}, twin" for kind, _ in OURS.values())]
    report.text(
        "`update`, in ns per key, on int64 arrays and on Words as a `list[str]`. Polars and DuckDB "
        "read their own columns and choose their own size; the other peers have 4,096 registers."
    )
    report.table(
        ["", *columns], [[n, *(column.get(n) for column in times.values())] for n in names]
    )
    for name, goal in zip(OURS, (1.3, 1), strict=False):
        for stream in ("Zipf", "Uniform"):
            speed = ratio(times[stream], POLARS, name)
            report.target(f"`{name}.update` against Polars, {stream}", speed, "≥", goal)


def repeated(name: str, call: Callable[[], Any], check: Callable[[Any], object]) -> Entry:
    def run(_: None) -> Any:
        for _turn in range(CALLS):
            result = call()
        return result

    return Entry(name, lambda: None, run, 1000 * CALLS, lambda _, result: check(result))


def our_calls(make: Callable[[], Any], size: int) -> tuple[list[Entry], int, int]:
    sketch = fed(make(), np.arange(size))
    other, image = sketch.copy(), sketch.to_bytes()
    entries = [
        repeated("Create", make, lambda empty: empty.count() == 0),
        repeated("Count", sketch.count, lambda count: near(count, size)),
        repeated("Merge", lambda: other.merge(sketch), sketch.__eq__),
        repeated("Store", sketch.to_bytes, image.__eq__),
        repeated("Load", lambda: ss.from_bytes(image), sketch.__eq__),
    ]
    return entries, len(image), sketch.nbytes


def their_calls(datasketches: Any, family: str, size: int) -> tuple[list[Entry], int, str]:
    kind = getattr(datasketches, f"{family}_sketch")
    sketch, union = one_by_one(kind(12), range(size)), getattr(datasketches, f"{family}_union")(12)
    store = sketch.serialize if family == "cpc" else sketch.serialize_compact
    image = store()
    entries = [
        repeated("Create", lambda: kind(12), lambda empty: empty.is_empty()),
        repeated("Count", sketch.get_estimate, lambda count: near(count, size)),
        repeated(
            "Merge",
            lambda: union.update(sketch),
            lambda _: near(union.get_result().get_estimate(), size),
        ),
        repeated("Store", store, image.__eq__),
        repeated("Load", lambda: kind.deserialize(image), lambda s: near(s.get_estimate(), size)),
    ]
    return entries, len(image), "not reported"


def call_speed(report: Report) -> None:
    calls, rows = ["Create", "Count", "Merge", "Store", "Load"], []
    datasketches = peer("datasketches")
    for size in (10, 1000, 1_000_000):
        contestants = {
            "DistinctCounter": our_calls(ss.DistinctCounter, size),
            "BJKST": our_calls(ss.BJKST, size),
            "datasketches HLL": datasketches and their_calls(datasketches, "hll", size),
            "datasketches CPC": datasketches and their_calls(datasketches, "cpc", size),
        }
        for name, contestant in contestants.items():
            entries, stored, held = contestant or ([], None, None)
            times = race(entries)
            rows.append([name, size, *map(times.get, calls), stored, held])
    report.text("One call, in µs, at the same sizes. Our count includes its interval.")
    report.table(["", "Keys", *calls, "Stored bytes", "`nbytes`"], rows)


def intervals(report: Report) -> None:
    coverage = Coverage()
    for stream, (keys, _) in streams().items():
        for name, (kind, sizes) in OURS.items():
            # Flajolet-Martin hashes each key 33 times.
            some = keys[:100_000] if kind == "FlajoletMartin" else keys
            counts = [fed(getattr(ss, kind)(**sizes, seed=seed), some).count() for seed in SEEDS]
            coverage.add(f"`{name}.count`", stream, counts, len(some))
        half, quarter = len(keys) // 2, len(keys) // 4
        pairs = [
            (fed(ss.BJKST(seed=seed), keys[:half]), fed(ss.BJKST(seed=seed), keys[quarter:]))
            for seed in SEEDS
        ]
        shared = half - quarter
        truths = {"intersection": shared, "difference": quarter, "jaccard": shared / len(keys)}
        for question, truth in truths.items():
            answers = [getattr(a, question)(b) for a, b in pairs]
            coverage.add(f"`BJKST(4096).{question}`", stream, answers, truth)
    report.text(
        "Intervals over 200 seeds. FlajoletMartin is given the first 100,000 distinct keys, and "
        "its interval is the proved constant factor rather than a tight one."
    )
    coverage.report(report)


def run(report: Report) -> None:
    update_speed(report)
    call_speed(report)
    distinct_size.run(report)
    intervals(report)
