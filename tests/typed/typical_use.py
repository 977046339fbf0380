"""What users write, which `scripts/lint` holds to strict type checking. It is never run."""

from typing import assert_type

import streamsketch as ss


def merging(days: list[ss.DistinctCounter], stored: list[bytes]) -> None:
    assert_type(ss.merge(days), ss.DistinctCounter)
    assert_type(ss.merge(days).count(), ss.Estimate)
    assert_type(days[0] + days[1], ss.DistinctCounter)
    ss.merge(stored).count()


def loading(stored: bytes) -> ss.CountMin:
    assert_type(ss.from_bytes(stored).to_bytes(), bytes)
    ss.load("visitors.sketch").count()
    return ss.from_bytes(stored)


def any_sketch(sketch: ss.Sketch) -> int:
    sketch.update(ss.keep_missing([None, ss.NULL]))
    sketch.add("key", 2)
    return sketch.nbytes


def grouping(table: dict[str, list[int]]) -> str:
    visitors = ss.Grouped(ss.DistinctCounter(), by=["day", "page"])
    visitors.update(table, "user", workers=2)
    assert_type(visitors.regroup("page")["home"], ss.DistinctCounter)
    any_sketch(visitors.merged())
    return visitors.merged().count().describe()


def quantiles(seconds: list[float]) -> float:
    latency = ss.Quantiles()
    latency.update(seconds)
    p50, p99 = latency.quantile([0.5, 0.99])
    return p99.upper - p50 + latency.quantile(0.5).lower


def profiling(table: dict[str, list[int]]) -> float:
    return (ss.profile(table) + ss.profile(table))["user"].distinct().upper
