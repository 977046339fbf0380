"""Count-Min, Count-Sketch and tug-of-war."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import streamsketch as ss

from .. import workloads
from ..peers import Z, peer, zpds_count_min
from ..report import Report, ratio
from ..timing import Entry, race, updating

TITLE = "Count-Min, Count-Sketch and tug-of-war"
SHAPE = {"width": 2048, "depth": 5}
SKETCHES = {
    "CountMin": ("CountMin", SHAPE),
    "CountMin, width 2000": ("CountMin", {"width": 2000, "depth": 5}),
    "CountMin, conservative": ("CountMin", {**SHAPE, "conservative": True}),
    "CountSketch": ("CountSketch", SHAPE),
    "TugOfWar, 1,024 counters": ("TugOfWar", {"width": 256, "depth": 4}),
}
PEERS = [Z, "sketch-oxide Count-Min", "hazy Count-Min", "bounter Count-Min"]


def counted(keys: Any) -> Callable[[Any], bool]:
    """A check that the sketch saw every key, and that its answer for the first one is sane."""
    first = keys[0]
    truth = keys.count(first) if isinstance(keys, list) else int((keys == first).sum())

    def check(sketch: Any) -> bool:
        if hasattr(sketch, "query"):
            return sketch.total == len(keys) and abs(sketch[first] - truth) < len(keys) / 200
        return sketch.total == len(keys) and sketch.f2() > len(keys) / 2

    return check


def peer_entries(keys: Any) -> list[Entry | None]:
    """Each on the form of input that it reads fastest."""
    oxide, hazy, bounter = peer("sketch_oxide"), peer("hazy"), peer("bounter")
    is_text = isinstance(keys, list)
    listed = keys if is_text else keys.tolist()
    least = listed.count(listed[0])
    hashes = None if is_text else keys.view(np.uint64)
    return [
        zpds_count_min(keys),
        oxide
        and Entry(
            PEERS[1],
            lambda: oxide.CountMinSketch(2.72 / 2048, 0.01),
            lambda sketch: sketch.update_batch(listed),
            len(keys),
            lambda sketch, _: sketch.estimate(listed[0]) >= least,
        ),
        hazy
        and Entry(
            PEERS[2],
            lambda: hazy.CountMinSketch(**SHAPE),
            lambda sketch: sketch.update(listed) if is_text else sketch.update_hashes(hashes),
            len(keys),
            lambda sketch, _: sketch.total_count == len(keys),
        ),
        (bounter if is_text else None)
        and updating(
            PEERS[3], lambda: bounter.CountMinSketch(**SHAPE), keys, lambda s: s[keys[0]] >= least
        ),
    ]


def time_updates(keys: Any) -> dict[str, float]:
    entries, check = peer_entries(keys), counted(keys)
    for name, (kind, settings) in SKETCHES.items():
        few = keys[: 300 if kind == "TugOfWar" else 5000]
        twin = partial(getattr(ss.reference, kind), **settings)
        entries.append(updating(name, partial(getattr(ss, kind), **settings), keys, check))
        entries.append(updating(f"{name} twin", twin, few, counted(few)))
    return race(entries)


def time_calls(keys: list[Any]) -> dict[str, float]:
    def loop(method: str) -> Callable[[Any], None]:
        def run(sketch: Any) -> None:
            add = getattr(sketch, method)
            for key in keys:
                add(key)

        return run

    theirs = peer("datasketches")
    return race(
        [
            Entry("ours", ss.CountMin, loop("add"), len(keys), lambda s, _: s.total == len(keys)),
            theirs
            and Entry(
                "theirs",
                lambda: theirs.count_min_sketch(5, 2048),
                loop("update"),
                len(keys),
                lambda sketch, _: sketch.total_weight == len(keys),
            ),
        ]
    )


def run(report: Report) -> None:
    words = workloads.words()
    times = {
        "Zipf": time_updates(workloads.zipf()),
        "Uniform": time_updates(workloads.uniform()),
        "Words": time_updates(words) if words else {},
    }
    report.text(
        "`update`, in ns per key, on tables of 5 × 2048 unless said. Words is a `list[str]`. "
        "bounter takes only text, and hazy is given the integers as ready-made hashes."
    )
    rows = [
        [name, *(t.get(name) for t in times.values()), times["Uniform"][f"{name} twin"]]
        for name in SKETCHES
    ]
    rows += [[name, *(t.get(name) for t in times.values()), ""] for name in PEERS]
    report.table(["Sketch", *times, "Twin, Uniform"], rows)

    calls = {
        "int": time_calls(workloads.zipf()[:500_000].tolist()),
        "str": time_calls(words[:500_000]) if words else {},
    }
    report.text("One key at a time from a Python loop, in ns per call, the loop included.")
    report.table(
        ["Key", "`CountMin.add`", "datasketches `update`"],
        [[kind, t.get("ours"), t.get("theirs")] for kind, t in calls.items()],
    )

    for name, goal in ("CountMin", 5), ("CountMin, width 2000", 3), ("CountSketch", 2.5):
        for stream in ("Zipf", "Uniform"):
            report.target(
                f"{name}, {stream}: speed over zpds", ratio(times[stream], Z, name), "≥", goal
            )
    tug = ratio(times["Uniform"], "TugOfWar, 1,024 counters", Z)
    report.target("TugOfWar, 1,024 counters, Uniform: time", tug, "≤", 5, " Z")
    report.target(
        "CountMin, Words: speed over bounter", ratio(times["Words"], PEERS[3], "CountMin"), "≥", 6
    )
    for kind, t in calls.items():
        report.target(
            f"`add`, {kind}: speed over datasketches", ratio(t, "theirs", "ours"), "≥", 2.5
        )
    gains = [
        t[f"{name} twin"] / t[name] for name in SKETCHES for t in (times["Zipf"], times["Uniform"])
    ]
    report.target("Least speed over the twin, on arrays", min(gains), "≥", 100)
