"""One column's profile: exact answers, bounds, edge cases and the picture."""

import math
import sys
import tracemalloc
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamsketch as ss
from streamsketch._core.sketch import Snapshot
from streamsketch._sketches.profiling.state import SIGNS
from tests.support import INT64_MAX, ODD_KEYS, spread, zipf

columns = st.lists(st.none() | st.integers(0, 30) | st.sampled_from(ODD_KEYS), max_size=80)


def profiled(keys, weights=None, capacity=16, module=ss, **settings):
    profile = module.Profile(capacity, **settings)
    profile.update(keys, weights)
    return profile


def assert_exact(estimate, truth):
    assert estimate.lower == estimate == estimate.upper == pytest.approx(truth, rel=1e-12)
    assert estimate.confidence == 1


@given(columns, columns)
def test_a_small_column_is_exact(first, second):
    profile = profiled(first[:9], capacity=64) + profiled(first[9:], capacity=64)
    truth = Counter(key for key in first if key is not None)
    assert (profile.total, profile.missing) == (truth.total(), first.count(None))
    assert_exact(profile.distinct(), len(truth))
    for k in (0, 0.5, 1, 2, 7):
        assert_exact(profile.moment(k), sum(count**k for count in truth.values()))
    shares = [count / truth.total() for count in truth.values()]
    assert_exact(profile.entropy(math.e), -sum(share * math.log(share) for share in shares))
    assert_exact(profile.join_size(profiled(second, capacity=64)), sum(truth[k] for k in second))
    assert dict(profile.most_common()) == truth


def test_it_is_exact_up_to_four_times_its_capacity():
    keys = np.r_[np.arange(64), zipf(2000, universe=64)]
    profile, truth = profiled(keys), np.bincount(keys)
    assert_exact(profile.moment(3), (truth**3).sum())
    for key, count in profile.most_common():
        assert_exact(count, truth[key])
    profile.add(64)
    assert profile.moment(3).lower < profile.moment(3).upper


def test_the_first_two_moments_are_distinct_and_total():
    profile = profiled(zipf(5000))
    assert spread(profile.moment(0, confidence=0.8)) == spread(profile.distinct(confidence=0.8))
    assert_exact(profile.moment(1), 5000)


@pytest.mark.parametrize("k", [0.5, 2, 3, 200])
def test_moments_of_unique_keys(k):
    estimate = profiled(np.arange(100_000), capacity=128).moment(k)
    assert estimate == pytest.approx(100_000)
    assert estimate.lower <= 100_000 <= estimate.upper


def test_top_keys_have_bounds_that_hold_after_merges():
    keys = zipf(40_000, universe=5000)
    profile = sum(profiled(part, capacity=64) for part in np.split(keys, 8))
    truth, top = np.bincount(keys), profile.most_common()
    assert [key for key, _ in top[:3]] == [0, 1, 2]
    assert set(np.flatnonzero(truth > len(keys) / 64)) <= {key for key, _ in top}
    assert all(count.lower <= truth[key] <= count.upper for key, count in top)


def test_a_foreign_key_joins_to_all_of_its_rows():
    facts = profiled(zipf(50_000, universe=5000), capacity=64)
    dimension = profiled(np.arange(5000), capacity=64)
    assert facts.join_size(dimension) == pytest.approx(50_000, rel=0.02)
    assert dimension.join_size(facts) == pytest.approx(facts.join_size(dimension))
    assert facts.join_size(profiled(-1 - np.arange(5000), capacity=64)).lower == 0
    assert_exact(facts.join_size(ss.Profile(64)), 0)


def test_missing_keys_are_counted_merged_and_stored():
    profile = profiled([None, "a", np.nan], [5, 1, 2]) + profiled(np.array([np.nan]))
    assert (ss.from_bytes(profile.to_bytes()).missing, profile.total) == (8, 1)
    assert profile != profiled(["a"])
    profile.clear()
    assert profile.missing == 0


def test_every_level_matches_the_reference():
    keys, weights = np.arange(20_000) // 2, np.arange(20_000) % 3 + 1
    kernel = profiled(keys, weights, capacity=1)
    assert all(level.floor for level in kernel._snapshot().state.levels)
    assert kernel == profiled(keys, weights, capacity=1, module=ss.reference)


def test_a_long_column_keeps_the_same_keys_as_a_list():
    keys = np.array([f"{key}-" * (key % 12) for key in range(1000)])[zipf(30_000)]
    expected = profiled(keys.tolist(), seed=5)
    assert profiled(keys, seed=5) == profiled(keys.astype(object), seed=5) == expected


def test_the_default_stays_within_a_mebibyte():
    profile = profiled(np.arange(500_000), capacity=None)
    assert len(profile.to_bytes()) < profile.nbytes < 2**20


def test_memory_follows_the_keys():
    few = profiled(list("abcde"), capacity=None)
    assert few.nbytes < 10_000
    assert ss.from_bytes(few.to_bytes()).nbytes < 10_000
    assert (few + few).nbytes < 10_000
    assert profiled(np.arange(500_000) % 5, capacity=None).nbytes < 150_000


def test_a_wide_table_of_few_rows_takes_little_memory():
    table = {f"c{column}": np.arange(5) + column for column in range(200)}
    ss.profile(table)
    tracemalloc.start()
    try:
        profiles = ss.profile(table)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 20_000 * len(profiles)


@pytest.mark.parametrize("size", [1, 63, 64, 65, 200])
def test_the_signed_counters_are_the_same_before_and_after_they_are_kept(size):
    keys, weights = np.arange(2 * size) % size, np.arange(2 * size) % 5 + 1
    expected = ss.CountSketch(width=32, depth=3)
    expected.update(keys, weights)
    one_by_one = ss.Profile(16)
    for key, weight in zip(keys, weights, strict=True):
        one_by_one.add(key, weight)
    halves = profiled(keys[:size], weights[:size]) + profiled(keys[size:], weights[size:])
    for profile in (one_by_one, halves, profiled(keys, weights), one_by_one.copy()):
        assert profile._snapshot().state.sketches[SIGNS] == expected


def test_stored_signed_counters_are_kept_though_the_sample_implies_others():
    profile = profiled(["a", "b"])
    total, missing, state = profile._snapshot()
    state.sketches[SIGNS] = profiled(["c", "d"])._snapshot().state.sketches[SIGNS]
    stored = profile._image(profile._settings, Snapshot(total, missing, state))
    assert ss.from_bytes(stored).to_bytes() == stored != profile.to_bytes()


def test_a_kernel_and_a_reference_merge_either_way():
    first, second = zipf(600), np.arange(300)
    expected = profiled(first, capacity=4) + profiled(second, capacity=4)
    for mine, theirs in ((ss, ss.reference), (ss.reference, ss)):
        merged = profiled(first, None, 4, mine) + profiled(second, None, 4, theirs)
        assert merged.to_bytes() == expected.to_bytes()


def test_exact_counts_do_not_make_the_list_of_keys_sure():
    top = profiled([-1, -1, -1, *range(8000)], capacity=None).most_common()
    assert -1 not in dict(top)
    assert_exact(top[0][1], 1)


def test_huge_counts_and_orders():
    profile = profiled(range(100), [INT64_MAX // 100] * 100)
    assert profile.moment(3) == pytest.approx(100 * (INT64_MAX // 100) ** 3, rel=0.2)
    for overflowing in (profile, profiled([1, 1])):
        with pytest.raises(OverflowError, match="smaller k"):
            overflowing.moment(2000)


def test_arguments():
    profile = ss.Profile(epsilon=0.05)
    assert 20 <= profile.capacity < ss.Profile(epsilon=0.01).capacity
    for match, ask in [
        ("k must", lambda: profile.moment(-1)),
        ("k must", lambda: profile.moment(math.nan)),
        ("base", lambda: profile.entropy(1)),
        ("confidence", lambda: profile.distinct(confidence=95)),
        ("n must", lambda: profile.most_common(-1)),
        ("different seeds", lambda: profile.join_size(ss.Profile(epsilon=0.05, seed=1))),
        ("not both", lambda: ss.Profile(8, epsilon=0.1)),
    ]:
        with pytest.raises(ValueError, match=match):
            ask()


@pytest.mark.parametrize(
    "keys", [[], ["$x^", "$x^", "$", *range(20)], zipf(20_000)], ids=["0", "22", "many"]
)
def test_the_plot_runs_from_the_top_count_to_the_last_rank(keys):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    axes = figure.add_subplot()
    assert profiled(keys, capacity=64).plot(axes) is axes
    figure.draw_without_rendering()
    assert axes.get_xscale() == axes.get_yscale() == "log"
    if truth := Counter(keys):
        ranks, counts = axes.lines[0].get_data()
        assert (ranks[0], counts[0]) == (1, max(truth.values()))
        assert ranks[-1] == pytest.approx(len(truth), rel=0.2)
        assert (np.diff(ranks) >= 0).all()


def test_plot_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"streamsketch\[plot\]"):
        ss.Profile(1).plot()


@pytest.mark.parametrize("module", [ss, ss.reference])
@pytest.mark.parametrize("problem", ["beyond its level", "exceed its total"])
def test_parts_that_do_not_go_together_are_refused(module, problem):
    profile = profiled(np.arange(4000), capacity=4)
    total, missing, state = profile._snapshot()
    if problem == "beyond its level":
        state.sketches[-1] = state.sketches[-2]
    else:
        # In 64 bits, these eight counters of a row would sum to zero.
        state.sketches[SIGNS]._restore(total, 0, np.full((3, 8), 2**61))
    stored = profile._image(profile._settings, Snapshot(total, missing, state))
    with pytest.raises(ss.CorruptSketchError, match=problem):
        module.Profile.__new__(module.Profile).__setstate__((stored, {}))


@pytest.mark.parametrize("weighted", [False, True])
def test_a_column_of_few_keys_is_counted_as_key_by_key(weighted):
    """The kernel adds up the repeats in such a column's blocks, until many keys arrive."""
    keys = np.r_[zipf(5000, universe=30), zipf(3000, universe=32), zipf(3000)].astype(str)
    weights = np.arange(len(keys)) % 4 if weighted else np.ones(len(keys), int)
    whole, single = ss.Profile(64), ss.Profile(64)
    whole.update(keys, weights if weighted else None)
    for key, weight in zip(keys.tolist(), weights.tolist(), strict=True):
        single.add(key, weight)
    assert whole == single
