"""The three projections beside their twins, scikit-learn and a hand-made Hadamard pipeline."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import streamsketch as ss

from ..peers import peer
from ..report import Report, ratio
from ..timing import Entry, race

TITLE = "Random projections"

NAMES = ["GaussianProjection", "SparseProjection", "HadamardProjection"]
COMPONENTS = 1024
NONZEROS = 8
THEIR_GAUSSIAN = "scikit-learn Gaussian"
THEIR_SPARSE = "scikit-learn sparse"
PIPELINE = "signs + fht-cpu + subsampling"


def entry(name: str, transform: Callable[[Any], Any], X: Any) -> Entry:
    """Time for each row, once it is checked that the rows keep their lengths."""
    squares = np.asarray((X.multiply(X) if hasattr(X, "tocsr") else X * X).sum(axis=1)).ravel()

    def check(_: None, Y: Any) -> bool:
        stretch = (Y * Y).sum(axis=1) / squares
        return Y.shape == (X.shape[0], COMPONENTS) and np.abs(stretch - 1).mean() < 0.2

    return Entry(name, lambda: None, lambda _: transform(X), X.shape[0], check)


def ours(name: str, X: Any, library: Any = ss) -> Entry:
    projection = getattr(library, name)(X.shape[1], COMPONENTS)
    projection.transform(X[:1])  # draws the Gaussian matrix, as scikit-learn's fit does
    return entry(name, projection.transform, X)


def scikit_learn(name: str, X: Any) -> Entry | None:
    if (module := peer("sklearn.random_projection")) is None:
        return None
    if name == THEIR_GAUSSIAN:
        model = module.GaussianRandomProjection(COMPONENTS, random_state=0)
    else:
        density = NONZEROS / COMPONENTS
        model = module.SparseRandomProjection(
            COMPONENTS, density=density, dense_output=True, random_state=0
        )
    return entry(name, model.fit(X[:1]).transform, X)


def pipeline(X: Any) -> Entry | None:
    """In its quickest form: a few rows at a time, through a buffer that stays in the cache."""
    if (fht_cpu := peer("fht_cpu")) is None:
        return None
    rng = np.random.default_rng(0)
    signs = rng.choice([-1, 1], X.shape[1]).astype(X.dtype) / math.sqrt(COMPONENTS)
    picks = np.sort(rng.choice(X.shape[1], COMPONENTS, replace=False))
    buffer = np.empty((4, X.shape[1]), X.dtype)

    def transform(X: Any) -> Any:
        out = np.empty((len(X), COMPONENTS), X.dtype)
        for start in range(0, len(X), len(buffer)):
            rows = slice(start, start + len(buffer))
            fht_cpu.fht(np.multiply(X[rows], signs, out=buffer), num_threads=1)
            buffer.take(picks, axis=1, out=out[rows], mode="clip")
        return out

    return entry(PIPELINE, transform, X)


def sparse_rows(rows: int, features: int, per_row: int) -> Any:
    rng = np.random.default_rng(1)
    indices = np.sort(rng.integers(features, size=(rows, per_row), dtype=np.int32)).ravel()
    starts = np.arange(rows + 1, dtype=np.int32) * per_row
    values = rng.standard_normal(rows * per_row, np.float32)
    X = peer("scipy.sparse").csr_matrix((values, indices, starts), shape=(rows, features))
    X.sum_duplicates()
    return X


def micros(times: dict[str, float], name: str) -> float | None:
    return times[name] / 1e3 if name in times else None


def dense_input(report: Report) -> None:
    X = np.random.default_rng(0).standard_normal((2000, 16384), np.float32)
    peers = [scikit_learn(THEIR_GAUSSIAN, X), scikit_learn(THEIR_SPARSE, X), pipeline(X)]
    times = race([*(ours(name, X) for name in NAMES), *peers])
    report.text("Dense float32 input, 2,000 × 16,384, to 1,024 components, on one thread.")
    names = [*NAMES, THEIR_GAUSSIAN, THEIR_SPARSE, PIPELINE]
    report.table(["Projection", "µs per row"], [[name, micros(times, name)] for name in names])
    for name, goal in ((THEIR_GAUSSIAN, 20), (PIPELINE, 1)):
        speedup = ratio(times, name, "HadamardProjection")
        report.target(f"`HadamardProjection` against {name}", speedup, "≥", goal)


def sparse_input(report: Report) -> None:
    rows = []
    names = [*NAMES, THEIR_GAUSSIAN, THEIR_SPARSE]
    for features, per_row in ((2000, 100), (20_000, 20), (20_000, 200), (1_000_000, 100)):
        times = {}
        if peer("scipy.sparse"):
            X = sparse_rows(10_000, features, per_row)
            entries = [ours(name, X) for name in NAMES[1:]] + [scikit_learn(THEIR_SPARSE, X)]
            if features < 100_000:
                entries += [ours(NAMES[0], X), scikit_learn(THEIR_GAUSSIAN, X)]
            times = race(entries, rounds=5)
        cells = [
            "4 GB matrix" if "Gaussian" in name and features >= 100_000 else micros(times, name)
            for name in names
        ]
        rows.append([features, per_row, *cells])
        work = f"`SparseProjection` against scikit-learn, {per_row} of {features:,} features set"
        report.target(work, ratio(times, THEIR_SPARSE, "SparseProjection"), "≥", 1)
    report.text(
        "CSR float32 input, 10,000 rows, to 1,024 dense components, in µs per row. Both sparse "
        f"projections have {NONZEROS} non-zeros per column, scikit-learn's on average."
    )
    report.table(["Features", "Values per row", *names], rows)


def twins(report: Report) -> None:
    X = np.random.default_rng(2).standard_normal((512, 256))
    kernels = race(ours(name, X) for name in NAMES)
    references = race((ours(name, X[:4], ss.reference) for name in NAMES), rounds=3)
    report.text("Beside the twins, on float64 rows of 256 features, in µs per row.")
    rows = [[name, micros(kernels, name), micros(references, name)] for name in NAMES]
    report.table(["Projection", "Kernel", "Twin"], rows)


def distortion(report: Report) -> None:
    points, features, epsilon, delta, seeds = 200, 1024, 0.2, 0.05, 100
    components = ss.jl_dimension(points, epsilon, delta)
    clouds = {
        "Normal points": np.random.default_rng(3).standard_normal((points, features)),
        "One-hot points": np.eye(points, features),
    }

    def distances(X: Any) -> Any:
        gram = X @ X.T
        return np.sqrt(
            (np.diag(gram)[:, None] + np.diag(gram) - 2 * gram)[np.tri(points, k=-1) > 0]
        )

    kinds = {name: getattr(ss, name) for name in NAMES}
    more = math.ceil(math.log(points) / epsilon)
    kinds[f"SparseProjection, nonzeros={more}"] = partial(ss.SparseProjection, nonzeros=more)
    rows = []
    for cloud, X in clouds.items():
        before = distances(X)
        for name, kind in kinds.items():
            made = (kind(features, components, seed=seed) for seed in range(seeds))
            worst = np.array([np.abs(distances(p.transform(X)) / before - 1).max() for p in made])
            rows.append([cloud, name, np.median(worst), worst.max(), int((worst > epsilon).sum())])
    report.text(
        f"The worst relative error of any distance among {points} points of {features:,} features, "
        f"at `jl_dimension({points}, {epsilon}, {delta})` = {components} components, over {seeds} "
        "seeds."
    )
    report.table(["Input", "Projection", "Median", "Largest", f"Seeds above {epsilon}"], rows)


def run(report: Report) -> None:
    threadpoolctl = peer("threadpoolctl")
    with threadpoolctl.threadpool_limits(1) if threadpoolctl else contextlib.nullcontext():
        for section in (dense_input, sparse_input, twins, distortion):
            section(report)
