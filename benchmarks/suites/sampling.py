"""The reservoir and the AMS sampler."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

import streamsketch as ss

from .. import workloads
from ..peers import Z, peer, zpds_count_min
from ..report import Report, ratio
from ..timing import Entry, race, updating

TITLE = "Sampling"


def feeding(name: str, make: Any, keys: Any, **options: Any) -> Entry:
    total = options["weights"].sum() if options else len(keys)
    return updating(name, make, keys, lambda sketch: np.isclose(sketch.total, total), **options)


def var_opt(keys: list[int]) -> Entry | None:
    def feed(sketch: Any) -> None:
        for key in keys:
            sketch.update(key)

    theirs = peer("datasketches")
    return theirs and Entry(
        "datasketches VarOpt, from a loop",
        lambda: theirs.var_opt_sketch(1000),
        feed,
        len(keys),
        lambda sketch, _: sketch.n == len(keys),
    )


def run(report: Report) -> None:
    long, zipf = workloads.uniform(10_000_000), workloads.zipf()
    weights = np.random.default_rng(3).random(len(long))
    reservoir = partial(ss.Reservoir, 1000, seed=1)
    times = race(
        [
            feeding("Reservoir(1000)", reservoir, long),
            feeding("Reservoir(1000), weighted", reservoir, long, weights=weights),
            feeding("Reservoir twin", partial(ss.reference.Reservoir, 1000, seed=1), long[:20_000]),
            Entry("NumPy `sum()`", lambda: long, np.sum, len(long), lambda _, total: total != 0),
            var_opt(long[:500_000].tolist()),
        ]
    )
    report.text("Ten million int64 items, in ns per item.")
    report.table(["Work", "Time"], times.items())
    report.target(
        "Reservoir: speed over the array's `sum()`",
        ratio(times, "NumPy `sum()`", "Reservoir(1000)"),
        ">",
        1,
    )

    sampler = {n: partial(ss.AMSSampler, samples=n, seed=1) for n in (64, 4096, 65_536)}
    times = race(
        [
            *(feeding(f"AMSSampler, {n:,} samples", make, zipf) for n, make in sampler.items()),
            feeding("AMSSampler twin", partial(ss.reference.AMSSampler, seed=1), zipf[:20_000]),
            zpds_count_min(zipf),
        ]
    )
    report.text("Zipf, in ns per key.")
    report.table(["Work", "Time"], times.items())
    ours = "AMSSampler, 4,096 samples"
    report.target(f"{ours}: speed over zpds", ratio(times, Z, ours), "≥", 2)
    report.target(f"{ours}: speed over the twin", ratio(times, "AMSSampler twin", ours), "≥", 100)
