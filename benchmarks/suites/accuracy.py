"""Errors and intervals of the table sketches and the AMS sampler."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import streamsketch as ss

from .. import join_intervals
from ..intervals import SEEDS, Coverage, Stream, streams
from ..peers import peer
from ..plots import line_plot
from ..report import Report

TITLE = "Accuracy of the table sketches and the AMS sampler"
COMMONEST = 2000
# Of a flat stream. More would only take longer: these already put 24 keys in every bucket.
FLAT_KEYS = 50_000
# CountSketch's F2 and joins have a table of their own.
ASKED = {
    "CountMin": ["estimate", "inner_product"],
    "CountSketch": ["estimate"],
    "TugOfWar": ["f2", "inner_product"],
}


def fed(make: Callable[..., Any], stream: Stream, part: slice = slice(None)) -> Any:
    sketch, counts = make(), stream.counts[part]
    sketch.update(stream.keys[part], None if counts[0] == 1 else counts, workers=-1)
    return sketch


def datasketches_error(words: Stream, width: int) -> float | None:
    if not (theirs := peer("datasketches")):
        return None
    sketch, keys = theirs.count_min_sketch(5, width), words.keys.tolist()
    for key, count in zip(keys, words.counts.tolist(), strict=True):
        sketch.update(key, count)
    found = np.array([sketch.get_estimate(key) for key in keys[:COMMONEST]])
    return float(np.abs(found - words.counts[:COMMONEST]).mean())


def point_errors(report: Report, words: Stream) -> None:
    keys, counts = words.keys[:COMMONEST], words.counts[:COMMONEST]
    names = ["CountMin s[key]", "CountMin.estimate", "CountSketch", "datasketches Count-Min"]
    names.append("Count-Min bound, theory")
    rows = []
    for width in (512, 2048, 8192, 32_768):
        least, signed = (
            fed(partial(kind, width=width), words) for kind in (ss.CountMin, ss.CountSketch)
        )
        answers = least.query(keys), [least.estimate(key) for key in keys], signed.query(keys)
        errors = [np.abs(found - counts).mean() for found in answers]
        rows.append([40 * width // 1024, *errors, datasketches_error(words, width)])
        rows[-1].append(math.e * least.total / width)
        if width == 2048:
            work = "`CountMin.estimate` at 5 × 2048: error over the minimum's"
            report.target(work, errors[1] / errors[0], "≤", 1 / 3)
    report.text(f"Mean absolute error on the {COMMONEST:,} commonest of all Words, at depth 5.")
    report.table(["Table, KiB", *names], rows)
    curves = {name: [(row[0], row[i]) for row in rows] for i, name in enumerate(names, 1)}
    line_plot(report, "point-errors", "Error of a word's count", "Table, KiB", "Mean error", curves)


def cover(coverage: Coverage, name: str, stream: Stream) -> None:
    """The join is of the stream with every other one of its keys."""
    counts, halves = stream.counts.astype(float), (slice(0, None, 2), slice(1, None, 2))
    ranks = np.random.default_rng(0).integers(0, COMMONEST, len(SEEDS))
    shares = counts / counts.sum()
    truths = {
        "estimate": counts[ranks],
        "f2": counts @ counts,
        "inner_product": counts[::2] @ counts[::2],
        "moment(2)": counts @ counts,
        "moment(3)": np.sum(counts**3),
        "entropy": -math.fsum(shares * np.log2(shares)),
        "sum_of(sqrt)": np.sqrt(counts).sum(),
    }
    found: dict[tuple[str, str], list[ss.Estimate]] = {}
    for seed, key in zip(SEEDS, stream.keys[ranks], strict=True):
        for make in (ss.CountMin, ss.CountSketch, partial(ss.TugOfWar, width=256, depth=4)):
            half, rest = (fed(partial(make, seed=seed), stream, part) for part in halves)
            whole = half + rest
            kind, arguments = type(whole).__name__, {"estimate": [key], "inner_product": [half]}
            for method in ASKED[kind]:
                answer = getattr(whole, method)(*arguments.get(method, []))
                found.setdefault((kind, method), []).append(answer)
        sampler = fed(partial(ss.AMSSampler, seed=seed), stream)
        for method, answer in [
            ("moment(2)", sampler.moment(2)),
            ("moment(3)", sampler.moment(3)),
            ("entropy", sampler.entropy()),
            ("sum_of(sqrt)", sampler.sum_of(math.sqrt)),
        ]:
            found.setdefault(("AMSSampler", method), []).append(answer)
    for (kind, method), estimates in found.items():
        coverage.add(f"`{kind}.{method}`", name, estimates, truths[method])


def run(report: Report) -> None:
    if "Words" in streams():
        point_errors(report, streams()["Words"])
    else:
        report.text("Words is absent.")
    coverage = Coverage()
    for name, stream in streams().items():
        if name == "Words":
            # A sketch sees only fingerprints, and those of ids are quicker to make.
            cover(coverage, name, stream._replace(keys=np.arange(len(stream.keys))))
        else:
            cover(coverage, name, Stream(stream.keys[:FLAT_KEYS], stream.counts[:FLAT_KEYS]))
    report.text(
        f"Seeds covered out of {len(SEEDS)}, and the median width over the least that would cover "
        f"95%, at default sizes (`TugOfWar`: 1,024 counters). Flat streams have {FLAT_KEYS:,} keys."
    )
    coverage.grid(report)
    coverage.targets(report, width_target=True)
    join_intervals.run(report)
