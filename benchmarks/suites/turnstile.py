"""TurnstileDistinct, L0Sampler, SparseRecovery and TurnstileHeavyHitters."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import streamsketch as ss

from .. import intervals, workloads
from ..peers import Z, zpds_count_min
from ..report import Report, ratio
from ..timing import Entry, race

TITLE = "Streams with deletions"

TWIN_KEYS = 2000
KEY_BYTES = 16
EXACT = "collections.Counter (exact, not a sketch)"
# Each check deletes all but these many keys, which every sketch must then account for.
LEFT = 10


class Subject(NamedTuple):
    kind: str
    settings: dict[str, Any]
    ask: Callable[[Any], Any]
    is_right: Callable[[Any, dict[Any, int]], bool]
    # In units of Z.
    goal: float

    @property
    def name(self) -> str:
        return f"{self.kind}({', '.join(map(str, self.settings.values()))})"

    def make(self, module: Any = ss, **more: Any) -> Any:
        return getattr(module, self.kind)(**self.settings, **more)


SUBJECTS = [
    Subject(
        "TurnstileDistinct",
        {},
        lambda sketch: sketch.count(),
        lambda count, left: round(count) == len(left),
        0.5,
    ),
    Subject(
        "L0Sampler",
        {},
        lambda sketch: sketch.sample(),
        lambda pairs, left: len(pairs) == 1 and pairs[0] in left.items(),
        1.5,
    ),
    Subject(
        "SparseRecovery",
        {"capacity": 1000},
        lambda sketch: sketch.recover(),
        lambda found, left: found == left,
        1.5,
    ),
    Subject(
        "TurnstileHeavyHitters",
        {"phi": 0.05},
        lambda sketch: sketch.heavy_hitters(),
        lambda hitters, left: {hitter.key: hitter.count for hitter in hitters} == left,
        10,
    ),
]


def feeding(
    name: str, subject: Subject, keys: Any, weights: Any = None, module: Any = ss, **more: Any
) -> Entry:
    signed = np.ones(len(keys), np.int64) if weights is None else weights

    def check(sketch: Any, _: None) -> bool:
        sketch.update(keys[LEFT:], -signed[LEFT:])
        left = Counter()
        for key, weight in zip(np.array(keys[:LEFT]).tolist(), signed.tolist(), strict=False):
            left[key] += weight
        return subject.is_right(subject.ask(sketch), dict(left))

    make = functools.partial(subject.make, module, **more)
    return Entry(name, make, lambda sketch: sketch.update(keys, weights), len(keys), check)


def updates(report: Report) -> None:
    keys = workloads.uniform()
    weights = np.resize([5, -3, 4, -6], len(keys))
    listed = keys[:500_000].tolist()
    words = [word[:KEY_BYTES] for word in (workloads.words() or [])[:500_000]]
    entries = [
        zpds_count_min(keys),
        Entry(EXACT, Counter, lambda c: c.update(listed), len(listed), lambda c, _: c[listed[0]]),
    ]
    for subject in SUBJECTS:
        name = subject.name
        room = {} if subject.kind == "TurnstileDistinct" else {"max_key_bytes": KEY_BYTES}
        entries += [
            feeding(name, subject, keys),
            feeding(f"{name} weighted", subject, keys, weights),
            feeding(f"{name} listed", subject, listed),
            feeding(f"{name} words", subject, words, **room) if words else None,
            feeding(f"{name} twin", subject, keys[:TWIN_KEYS], module=ss.reference),
        ]
    times = race(entries, rounds=5)
    report.text(
        "Nanoseconds per key for `update`. No other Python library answers these questions, so "
        "the yardsticks are the fastest Count-Min and exact counting. The lists hold 500,000 keys, "
        f"and words need `max_key_bytes={KEY_BYTES}`."
    )
    forms = ["", " weighted", " listed", " words", " twin"]
    report.table(
        ["Sketch", "KiB", "Uniform", "With signed weights", "List of int", "List of words", "Twin"],
        [
            *(
                [s.name, s.make().nbytes / 1024, *(times.get(s.name + form) for form in forms)]
                for s in SUBJECTS
            ),
            [Z, 80, times.get(Z), "", "", "", ""],
            [EXACT, "grows", "", "", times[EXACT], "", ""],
        ],
    )
    for subject in SUBJECTS:
        in_z = ratio(times, subject.name, Z)
        report.target(f"`{subject.name}.update`", in_z, "≤", subject.goal, " Z")


def queries(report: Report) -> None:
    distinct, sampler, recovery, hitters = SUBJECTS
    keys, ones = workloads.uniform(), np.ones(workloads.SIZE, np.int64)
    planted = np.concatenate([np.full(100, 100), ones[100:]])

    def asking(name: str, subject: Subject, weights: Any, check: Callable[[Any], object]) -> Entry:
        sketch = subject.make()
        sketch.update(keys[: len(weights)], weights)
        return Entry(
            f"{subject.name}, {name}", lambda: sketch, subject.ask, 1, lambda _, a: check(a)
        )

    def are_first(count: int) -> Callable[[Any], bool]:
        return lambda found: {hitter.key for hitter in found} == set(keys[:count].tolist())

    entries = [
        asking("2 million keys", distinct, ones, lambda count: abs(count / len(keys) - 1) < 0.07),
        asking("2 million keys", sampler, ones, lambda pairs: pairs[0][0] in keys),
        asking("1,000 keys", recovery, ones[:1000], lambda found: len(found) == 1000),
        asking("100 heavy keys in 2 million", hitters, planted, are_first(100)),
        asking("400 keys, all heavy", hitters, ones[:400], are_first(400)),
    ]
    # Decoding takes most rounds where it can only just account for every key.
    entries += [
        asking(f"{count:,} equal keys", hitters, 1000 * ones[:count], are_first(0))
        for count in (10_000, 15_000, 20_000)
    ]
    times = race(entries, rounds=3)
    report.table(["Query", "Milliseconds"], [[name, ns / 1e6] for name, ns in times.items()])
    slowest = max(ns for name, ns in times.items() if name.startswith(hitters.name))
    report.target(f"`{hitters.name}`, slowest query", slowest / 1e9, "<", 1, " s")
    report.target(f"`{hitters.name}.nbytes`", hitters.make().nbytes / 2**20, "≤", 8, " MiB")


def failures(report: Report, seeds: int = 2000) -> None:
    def rate(ask: Callable[[Any], Any], count: int, make: Callable[..., Any]) -> float:
        failed = 0
        for seed in range(seeds):
            sketch = make(seed=seed)
            sketch.update(np.arange(count))
            try:
                ask(sketch)
            except ss.RecoveryError:
                failed += 1
        return 100 * failed / seeds

    counts = [2, 3, 10, 30, 100, 1000]
    full = [rate(SUBJECTS[2].ask, n, functools.partial(ss.SparseRecovery, n)) for n in counts]
    sampled = [rate(SUBJECTS[1].ask, n, ss.L0Sampler) for n in counts]
    report.text(f"Percentage of {seeds:,} seeds that give `RecoveryError`, at δ = 0.01.")
    report.table(
        ["Surviving keys", *map(str, counts)],
        [["SparseRecovery, filled to capacity", *full], ["L0Sampler()", *sampled]],
    )
    report.target("Highest rate of failure", max(full + sampled), "≤", 1, "%")


def accuracy(report: Report) -> None:
    coverage, errors = intervals.Coverage(), []
    for name, stream in intervals.streams().items():
        counts = []
        for seed in intervals.SEEDS:
            sketch = ss.TurnstileDistinct(seed=seed)
            sketch.update(stream.keys, stream.counts)
            counts.append(sketch.count())
        coverage.add("TurnstileDistinct.count", name, counts, len(stream.keys))
        errors += [count / len(stream.keys) - 1 for count in counts]
    keys, weights = np.unique(workloads.zipf(50_000), return_counts=True)
    truth = dict(zip(keys.tolist(), weights.tolist(), strict=True))
    found = []
    for seed in intervals.SEEDS:
        sketch = ss.TurnstileHeavyHitters(0.15, seed=seed)
        sketch.update(keys, weights)
        found += sketch.heavy_hitters()
    coverage.add(
        "TurnstileHeavyHitters(0.15): bounds that hold together at 99%",
        "Zipf, 50,000 keys",
        [ss.Estimate(*hitter[1:], 0.99) for hitter in found],
        np.array([truth[hitter.key] for hitter in found]),
    )
    coverage.report(report, width_target=True)
    error = 100 * float(np.sqrt(np.mean(np.square(errors))))
    report.target("`TurnstileDistinct()`, standard error", error, "≤", 2, "%")
    report.target(
        "`TurnstileDistinct().nbytes`", SUBJECTS[0].make().nbytes / 1024, "≤", 256, " KiB"
    )


def run(report: Report) -> None:
    updates(report)
    queries(report)
    failures(report)
    accuracy(report)
