"""Misra-Gries and Space-Saving."""

import tracemalloc
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamsketch as ss
from streamsketch._core.envelope import seal
from tests.support import INT64_MAX, ODD_KEYS, unzip, zipf

HEADER_BYTES, CHECKSUM_BYTES = 8, 4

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
def test_hard_streams_match_the_reference_across_saves(kind, capacity):
    for keys, weights in hard_streams(capacity):
        expected = fed(getattr(ss.reference, kind.__name__), capacity, keys, weights)
        assert fed(kind, capacity, keys, weights).to_bytes() == expected.to_bytes()
        sketch = kind(capacity)
        for rows in np.array_split(np.arange(len(keys)), 9):
            sketch.update(keys[rows], None if weights is None else weights[rows])
            sketch = sketch.copy()
        assert sketch.to_bytes() == expected.to_bytes()


@kinds
@pytest.mark.parametrize("capacity", [3, 40, 300])
def test_keys_counted_out_of_turn_give_the_state_of_one_at_a_time(kind, capacity):
    # The frequent keys change, so that counters which were safe come to be evicted.
    keys = np.concatenate([zipf(9000, universe=10 * capacity) + shift for shift in (0, 2, 99)])
    for column in (keys, keys.astype(str)):
        expected = kind(capacity)
        for key in column.tolist():
            expected.add(key)
        assert fed(kind, capacity, column).to_bytes() == expected.to_bytes()


@kinds
@pytest.mark.parametrize("capacity", [1, 5, 70])
def test_merges_and_rankings_match_the_reference(kind, capacity):
    rng, reference = np.random.default_rng(capacity), getattr(ss.reference, kind.__name__)
    names = [key if key % 3 else f"{key}-" * (key % 20) for key in range(3 * capacity)]
    ours, theirs = kind(capacity), reference(capacity)
    for size in (0, 2, 0, capacity // 2, 3, 20 * capacity, 1, capacity, 0, 9 * capacity):
        keys = [names[i] for i in rng.integers(0, len(names), size)]
        # Each merges the other's kind, and then counts on.
        ours.merge(fed(reference, capacity, keys)).update(keys[:3])
        theirs.merge(fed(kind, capacity, keys)).update(keys[:3])
        assert ours.to_bytes() == theirs.to_bytes()
        for n in (1, 16, 17, None):
            assert ours.most_common(n) == theirs.most_common(n)
        assert ours.heavy_hitters(1e-9, certain=True) == theirs.heavy_hitters(1e-9, certain=True)
    assert ours.merge(ours).to_bytes() == theirs.merge(theirs).to_bytes()


@kinds
def test_damaged_bytes_get_the_verdict_of_the_reference(kind):
    def loaded(engine, stored):
        sketch = engine.__new__(engine)
        try:
            sketch.__setstate__((stored, {}))
        except ss.CorruptSketchError:
            return None
        return sketch.to_bytes()

    reference, verdicts = getattr(ss.reference, kind.__name__), Counter()
    for keys in (list("ab"), list("aaaabbbccdabe")):
        stored = fed(kind, 3, keys).to_bytes()
        for place in range(HEADER_BYTES, len(stored) - CHECKSUM_BYTES):
            for byte in (*range(8), *b"abc", stored[place] + 2, 255):
                payload = stored[HEADER_BYTES:place] + bytes([byte])
                damaged = seal(kind._FAMILY, [payload, stored[place + 1 : -CHECKSUM_BYTES]])
                verdict = loaded(kind, damaged)
                assert verdict == loaded(reference, damaged)
                verdicts[verdict is None] += 1
    assert min(verdicts[True], verdicts[False]) > 50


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
def test_memory_follows_the_keys(kind):
    empty = kind(10**6).nbytes
    assert empty < 1000
    assert fed(kind, 10**6, range(5)).nbytes < empty + 600
    assert fed(kind, 10**6, np.arange(100_000) % 5).nbytes < empty + 7000
    # An int64 needs no record, however it came.
    numbers = fed(kind, 1000, list(range(1000)))
    assert numbers.nbytes == ss.from_bytes(numbers.to_bytes()).nbytes < 70_000
    assert fed(kind, 1000, map(str, range(1000))).nbytes > numbers.nbytes + 30_000


@kinds
def test_long_keys_are_counted_in_nbytes_and_freed(kind):
    def churn():
        sketch = fed(kind, 64, (str(key).ljust(1000) for key in range(900)), range(1, 901))
        return sketch + ss.from_bytes(sketch.to_bytes())

    churn()
    tracemalloc.start()
    try:
        sketch = churn()
        nbytes, held = sketch.nbytes, tracemalloc.get_traced_memory()[0]
        assert 0 < nbytes - 1003 * len(sketch.most_common()) < 8000
        assert held == pytest.approx(nbytes, abs=10_000)
        before = tracemalloc.get_traced_memory()[0]
        for _ in range(20):
            churn()
        assert tracemalloc.get_traced_memory()[0] < before + 10_000
    finally:
        tracemalloc.stop()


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
