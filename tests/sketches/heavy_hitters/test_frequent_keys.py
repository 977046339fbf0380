"""Misra-Gries and Space-Saving."""

import tracemalloc
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamsketch as ss
from tests.support import INT64_MAX, ODD_KEYS, unzip, zipf

kinds = pytest.mark.parametrize("kind", [ss.MisraGries, ss.SpaceSaving])
pairs = st.lists(st.tuples(st.integers(0, 9), st.integers(1, 4) | st.integers(1, 2**50)))
trees = st.recursive(pairs, lambda tree: st.tuples(tree, tree, pairs), max_leaves=5)


def fed(kind, capacity, keys, weights=None):
    sketch = kind(capacity)
    sketch.update(keys, weights)
    return sketch


def grown(kind, capacity, tree, truth):
    """A leaf is a stream. A branch merges two trees, saves, loads and reads a further stream."""
    sketch, stream = kind(capacity), tree
    if isinstance(tree, tuple):
        left, right, stream = tree
        sketch = grown(kind, capacity, left, truth) + grown(kind, capacity, right, truth)
        sketch = ss.from_bytes(sketch.to_bytes())
    sketch.update(*unzip(stream))
    for key, weight in stream:
        truth[key] += weight
    return sketch


@kinds
@given(st.integers(1, 6), trees)
def test_bounds_hold_under_any_weights_and_merges(kind, capacity, tree):
    truth = Counter()
    sketch = grown(kind, capacity, tree, truth)
    assert sketch.total == truth.total()
    assert len(sketch.most_common()) <= capacity
    for key in range(11):
        if kind is ss.MisraGries:
            assert 0 <= (truth[key] - sketch[key]) * (capacity + 1) <= sketch.total
        else:
            assert 0 <= (sketch[key] - truth[key]) * capacity <= sketch.total
        estimate = sketch.estimate(key)
        assert estimate.lower <= truth[key] <= estimate.upper
        assert estimate.confidence == 1
    if len(truth) <= capacity:
        assert dict(sketch.most_common()) == truth


@kinds
@given(trees, st.floats(0.2, 0.9))
def test_heavy_hitters_are_complete_or_certain(kind, tree, phi):
    truth = Counter()
    sketch = grown(kind, 5, tree, truth)
    heavy = {key for key in truth if truth[key] > phi * sketch.total}
    possible, certain = sketch.heavy_hitters(phi), sketch.heavy_hitters(phi, certain=True)
    assert {hit.key for hit in certain} <= heavy <= {hit.key for hit in possible}
    assert [hit[:2] for hit in possible] == sketch.most_common(len(possible))
    assert all(hit.lower <= truth[hit.key] <= hit.upper for hit in possible)


@pytest.mark.parametrize("capacity", [1, 7, 100])
def test_misra_gries_has_the_textbook_counters(capacity):
    keys, counters = zipf(6000), {}
    for key in keys.tolist():
        if key in counters or len(counters) < capacity:
            counters[key] = counters.get(key, 0) + 1
        else:
            counters = {held: count - 1 for held, count in counters.items() if count > 1}
    assert dict(fed(ss.MisraGries, capacity, keys).most_common()) == counters


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9))))
def test_a_misra_gries_weight_is_so_many_keys(stream):
    repeated = [key for key, weight in stream for _ in range(weight)]
    assert fed(ss.MisraGries, 3, *unzip(stream)) == fed(ss.MisraGries, 3, repeated)


def test_space_saving_is_exact_for_keys_held_from_the_start():
    keys = zipf(50_000)
    sketch, truth = fed(ss.SpaceSaving, 100, keys), np.bincount(keys)
    for key in range(5):
        assert sketch.estimate(key).lower == sketch[key] == truth[key]
    assert sum(count for _, count in sketch.most_common()) == len(keys)


def test_the_two_surprises():
    assert fed(ss.MisraGries, 2, list("abc")).most_common() == []
    sketch = fed(ss.SpaceSaving, 1, ["a", "b"], [99, 1])
    assert sketch.heavy_hitters(0.995) == [ss.HeavyHitter("b", 100, 1, 100)]
    assert (sketch["a"], sketch[None], sketch.estimate(None).upper) == (99, 0, 0)


def hard_streams(capacity, size=4000):
    """Orders and weights that move the kernel between sweeps and its heap, and back."""
    rng, ids = np.random.default_rng(capacity), np.arange(size)
    yield ids, np.where(ids < capacity - 1, 10**9, 1)
    yield ids, ids + 1
    yield ids, size - ids
    yield ids % (capacity + 1), None
    yield rng.integers(0, 2 * capacity, size), rng.integers(1, 30, size)
    yield zipf(size), np.where(ids % 2000 < 200, rng.integers(1, 60, size), 1)


@kinds
@pytest.mark.parametrize("capacity", [1, 2, 63, 100])
def test_hard_streams_match_the_twin_across_saves(kind, capacity):
    for keys, weights in hard_streams(capacity):
        expected = fed(getattr(ss.reference, kind.__name__), capacity, keys, weights)
        assert fed(kind, capacity, keys, weights).to_bytes() == expected.to_bytes()
        sketch = kind(capacity)
        for rows in np.array_split(np.arange(len(keys)), 9):
            sketch.update(keys[rows], None if weights is None else weights[rows])
            sketch = sketch.copy()
        assert sketch.to_bytes() == expected.to_bytes()


@kinds
def test_a_long_column_keeps_the_same_keys_as_a_list(kind):
    names = np.array([f"{key}-" * (key % 12) for key in range(1000)])
    keys = np.ma.masked_array(names[zipf(30_000)], np.arange(30_000) % 7 == 0)
    weights = np.arange(30_000) % 3
    sketch = fed(kind, 50, keys, weights)
    assert sketch == fed(kind, 50, keys.tolist(), weights.tolist())
    image = sketch.to_bytes()
    with pytest.raises(ValueError, match="position 29999"):
        sketch.update(keys.data, np.r_[weights[1:], -1])
    assert sketch.to_bytes() == image


@kinds
def test_keys_come_back_as_plain_values(kind):
    keys = [*ODD_KEYS, -1, 2**64 - 1, "1", 1, b"", ""]
    sketch = fed(kind, 20, keys, range(len(keys), 0, -1))
    assert [key for key, _ in ss.from_bytes(sketch.to_bytes()).most_common()] == keys
    [(key, count)] = fed(kind, 3, np.array([-5], np.int8)).most_common()
    assert (type(key), type(count), key) == (int, int, -5)


@kinds
def test_memory_follows_capacity_and_counts_long_keys(kind):
    tracemalloc.start()
    try:
        sketch = kind(64)
        empty = sketch.nbytes
        sketch.update(str(key).ljust(1000) for key in range(5000))
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert 64_000 < sketch.nbytes - empty < 65_000
    assert held < 2 * sketch.nbytes
    sketch.clear()
    assert sketch.nbytes == empty


@kinds
def test_bounds_survive_rounding_to_floats(kind):
    sketch = fed(kind, 1, [1, 2], [2**62 + 3, INT64_MAX - 2**62 - 3])
    assert sketch.estimate(1).lower <= 2**62 + 3 <= sketch.estimate(1).upper


@kinds
def test_a_list_that_could_be_incomplete_is_refused(kind):
    sketch = fed(kind, 4, range(100))
    with pytest.raises(ValueError, match=r"certain=True.*epsilon=0\.001"):
        sketch.heavy_hitters(0.001)
    assert sketch.heavy_hitters(0.02, certain=True) == []
    assert len(fed(kind, 4, range(4)).heavy_hitters(0.001)) == 4
    assert fed(kind, 4, range(4)).heavy_hitters(0.25) == []


@kinds
def test_arguments(kind):
    assert kind(epsilon=0.01).capacity == (99 if kind is ss.MisraGries else 100)
    assert kind().capacity == 1024
    assert fed(kind, 3, [1]).most_common(0) == []
    with pytest.raises(ValueError, match="not both"):
        kind(5, epsilon=0.1)
    with pytest.raises(ValueError, match="n must be"):
        kind().most_common(-1)
    with pytest.raises(ValueError, match="phi"):
        kind().heavy_hitters(5)
