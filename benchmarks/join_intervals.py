"""Coverage and width of the intervals for F2 and joins, from flat streams to very skewed ones."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import streamsketch as ss

from .intervals import Coverage, streams
from .report import Report

SEEDS = range(400)
KEYS, ROWS = 20_000, 2_000_000
# A quarter of the default, which is quicker and leaves it more keys that it cannot count exactly.
CAPACITY = 512
EXPONENTS = (0.8, 1.1, 1.5, 2)
# Enough that two often share one of 2,048 buckets, which is the hardest case to cover.
HEAVY_KEYS = 20

Counts = NDArray[np.int64]


class Join(NamedTuple):
    """Each key's rows on the two sides."""

    keys: NDArray[Any]
    left: Counts
    right: Counts


def joins() -> Iterator[tuple[str, Join]]:
    rng = np.random.default_rng(3)
    ids, ones = rng.integers(0, 2**63, KEYS), np.ones(KEYS, np.int64)

    def zipf(exponent: float) -> Counts:
        chances = np.arange(1, KEYS + 1.0) ** -exponent
        return rng.multinomial(ROWS, chances / chances.sum())

    def halves(keys: NDArray[Any], counts: Counts) -> Join:
        left = rng.binomial(counts, 0.5)
        return Join(keys, left, counts - left)

    if "Words" in streams():
        counts = streams()["Words"].counts
        # Ids stand for the words, since a sketch sees only fingerprints, and they are quicker.
        yield "Words", halves(np.arange(len(counts)), counts)
    yield "Uniform", Join(ids, ones, np.arange(KEYS) % 2)
    for exponent in EXPONENTS:
        yield f"Zipf {exponent}", Join(ids, zipf(exponent), zipf(exponent))
    heavy = np.where(np.arange(KEYS) < HEAVY_KEYS, 10_000, ones)
    yield f"{HEAVY_KEYS} heavy keys", Join(ids, heavy, heavy * (np.arange(KEYS) % 4 > 0))
    yield "Foreign key", Join(ids, zipf(1.1), ones)


def cover(coverage: Coverage, name: str, join: Join) -> None:
    # A Profile depends on the order of its keys, and the commonest first would flatter it.
    order = np.random.default_rng(4).permutation(len(join.keys))
    rows = [order[counts[order] > 0] for counts in (join.left, join.right)]
    sides = (join.keys[rows[0]], join.left[rows[0]]), (join.keys[rows[1]], join.right[rows[1]])

    def sketches(kind: Any, seed: int, **sizes: int) -> list[Any]:
        pair = [kind(seed=seed, **sizes) for _ in sides]
        for sketch, side in zip(pair, sides, strict=True):
            sketch.update(*side)
        return pair

    moments, products, sizes = [], [], []
    for seed in SEEDS:
        left, right = sketches(ss.CountSketch, seed)
        moments.append(left.f2())
        products.append(left.inner_product(right))
        left, right = sketches(ss.Profile, seed, capacity=CAPACITY)
        sizes.append(left.join_size(right))
    coverage.add("`CountSketch.f2`", name, moments, join.left @ join.left)
    coverage.add("`CountSketch.inner_product`", name, products, join.left @ join.right)
    coverage.add(f"`Profile({CAPACITY}).join_size`", name, sizes, join.left @ join.right)


def run(report: Report) -> None:
    coverage = Coverage()
    for name, join in joins():
        cover(coverage, name, join)
    report.text(
        f"The same for F2 and joins, over {len(SEEDS)} seeds. Words is split in two at random, and "
        f"the others draw on {KEYS:,} keys. The foreign key is Zipf 1.1, joined to each key once."
    )
    coverage.grid(report)
    lowest = min(row.covered for row in coverage.rows)
    report.target("Lowest coverage of F2 and joins", lowest, "≥", 94, "%")
    for stream, goal in ("Words", 1.5), ("Zipf", 2.5):
        rows = [row for row in coverage.rows if row.stream.startswith(stream)]
        widest = max((row.width for row in rows if "CountSketch" in row.answer), default=None)
        report.target(f"`CountSketch` on {stream}: width over that needed", widest, "≤", goal)
