"""StableSketch and HighMomentSketch: speed, accuracy, and the price of a high moment."""

from __future__ import annotations

import functools
import math

import numpy as np

import streamsketch as ss

from .. import workloads
from ..intervals import SEEDS, Coverage, Stream, streams
from ..report import Report
from ..timing import Entry, race

TITLE = "Lp norms and high moments"
CAUCHY = "NumPy `standard_cauchy`"
ORDERS = (0.5, 1, 1.5, 2)
UNIVERSE = 250_000
# An int64 key and its count, with nothing spent on a hash table.
EXACT_BYTES = 16


def moment_of(counts, p: float) -> float:
    return float(np.sum(counts.astype(float) ** p))


def timed(name: str, make, keys, p: float, counters: int = 1) -> Entry:
    """An update, in time for each key and counter, whose sketch must bracket the true moment."""

    def check(sketch, _) -> bool:
        moment = sketch.moment(confidence=0.999)
        return moment.lower <= moment_of(np.unique(keys, return_counts=True)[1], p) <= moment.upper

    return Entry(name, make, lambda sketch: sketch.update(keys), len(keys) * counters, check)


def fed(sketch, stream: Stream):
    sketch.update(stream.keys, stream.counts)
    return sketch


def stable_speed(report: Report) -> None:
    uniform, zipf = workloads.uniform(), workloads.zipf()
    columns = {
        "Uniform, 1,024 counters": (ss, 1024, uniform[:20_000]),
        "Uniform, 64": (ss, 64, uniform[:200_000]),
        "Zipf, 1,024": (ss, 1024, zipf[:20_000]),
        "Twin, Uniform, 1,024": (ss.reference, 1024, uniform[:200]),
    }
    draws = 1_000_000
    entries = [
        Entry(
            CAUCHY,
            lambda: np.random.default_rng(0),
            lambda rng: rng.standard_cauchy(draws),
            draws,
            lambda _, values: abs(np.median(np.abs(values)) - 1) < 0.01,
        )
    ]
    for p in ORDERS:
        for name, (module, size, keys) in columns.items():
            make = functools.partial(module.StableSketch, p, size)
            entries.append(timed(f"{p} {name}", make, keys, p, size))
    times = race(entries, 5)
    report.text(
        "`StableSketch.update`, in ns for each key and counter. No peer has this sketch; "
        f"{CAUCHY} takes {times[CAUCHY]:.1f} ns a draw. Zipf gains from adding up repeated keys."
    )
    rows = [[str(p), *(times[f"{p} {name}"] for name in columns)] for p in ORDERS]
    report.table(["p", *columns], rows)
    for p, row in zip(ORDERS, rows, strict=True):
        work = f"`StableSketch({p}).update` against {CAUCHY}"
        report.target(work, times[CAUCHY] / row[1], "≥", 15 if p == 1 else 5)


def high_moment_speed(report: Report) -> None:
    keys = workloads.uniform()
    make = functools.partial(ss.HighMomentSketch, 3, len(keys))
    twin = functools.partial(ss.reference.HighMomentSketch, 3, len(keys))
    entries = [
        timed("`HighMomentSketch(3, 2_000_000)`", make, keys, 3),
        timed("Its twin", twin, keys[:2000], 3),
        Entry(
            "Exact counts by `np.unique`",
            lambda: keys,
            lambda keys: np.unique(keys, return_counts=True)[1],
            len(keys),
            lambda _, counts: counts.sum() == len(keys),
        ),
    ]
    report.table(["Uniform keys", "ns a key"], race(entries, 5).items())


def sketch_bytes(k: float, universe: int) -> int:
    return ss.HighMomentSketch(k, universe).nbytes


def break_even(k: float) -> int:
    """The universe from which the sketch is the smaller, to within 1%."""
    small, large = 10**3, 10**8
    while large > 1.01 * small:
        middle = math.isqrt(small * large)
        is_smaller = sketch_bytes(k, middle) < EXACT_BYTES * middle
        small, large = (small, middle) if is_smaller else (middle, large)
    return int(float(f"{large:.2g}"))


def high_moment_size(report: Report) -> None:
    moments = (2.5, 3, 4, 5)
    report.text(
        "`HighMomentSketch` in MiB at the default accuracy, beside exact counts at "
        f"{EXACT_BYTES} bytes a key."
    )
    rows = [
        [universe, *(sketch_bytes(k, universe) / 2**20 for k in moments), universe / 2**16]
        for universe in (10**power for power in range(3, 9))
    ]
    growth = [math.log10(rows[-1][i] / rows[-2][i]) for i in range(1, len(moments) + 2)]
    rows.append(["Exponent of growth", *growth])
    rows.append(["Smaller than exact from", *map(break_even, moments), ""])
    report.table(["`universe`", *(f"k = {k}" for k in moments), "Exact"], rows)


def stable_accuracy(report: Report, coverage: Coverage) -> None:
    for name, whole in streams().items():
        stream = whole if name == "Words" else Stream(whole.keys[:30_000], whole.counts[:30_000])
        for p in ORDERS:
            sketches = [fed(ss.StableSketch(p, 48, seed=seed), stream) for seed in SEEDS]
            truth = moment_of(stream.counts, p)
            coverage.add(
                f"`StableSketch({p}, 48).moment`", name, [s.moment() for s in sketches], truth
            )
            if p == 2:
                estimates = [sketch.estimate(stream.keys[0]) for sketch in sketches]
                coverage.add("`StableSketch(2, 48).estimate`", name, estimates, stream.counts[0])
    report.text(
        "Intervals over 200 seeds. `norm` is a root of `moment`, so it covers when that does. "
        "`StableSketch` sees the first 30,000 keys of Uniform and Sequential, and "
        f"`HighMomentSketch` the first {UNIVERSE:,}. The point query is for the commonest key."
    )


def high_moment_accuracy(report: Report, coverage: Coverage) -> None:
    within = {}
    for name, whole in streams().items():
        stream = Stream(whole.keys[:UNIVERSE], whole.counts[:UNIVERSE])
        moments = [fed(ss.HighMomentSketch(3, UNIVERSE, seed=s), stream).moment() for s in SEEDS]
        truth = moment_of(stream.counts, 3)
        coverage.add("`HighMomentSketch(3, 250_000).moment`", name, moments, truth)
        within[name] = 100 * np.mean(np.abs(np.array(moments) / truth - 1) <= 0.25)
    for name in ("Words", "Uniform", "Sequential"):
        work = f"`HighMomentSketch(3, 250_000)` on {name}: seeds within 25%"
        report.target(work, within.get(name), "≥", 92, "%")


def run(report: Report) -> None:
    stable_speed(report)
    high_moment_speed(report)
    high_moment_size(report)
    coverage = Coverage()
    stable_accuracy(report, coverage)
    high_moment_accuracy(report, coverage)
    coverage.report(report, width_target=True)
