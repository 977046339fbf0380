import copy
import itertools
import pickle
from collections import Counter

import numpy as np
import pytest
from scipy import stats

import streamsketch as ss

TRIALS = 4000


def fed(size, items, weights=None, seed=None):
    reservoir = ss.Reservoir(size, seed=seed)
    reservoir.update(items, weights)
    return reservoir


def assert_draws(samples, weights, size):
    """Ordered samples follow successive weighted draws without replacement. Items are indexes."""
    chances = Counter()
    for order in itertools.permutations(range(len(weights)), size):
        left = sum(weight for _, weight in weights)
        chance = 1.0
        for index in order:
            chance *= weights[index][1] / left
            left -= weights[index][1]
        chances[tuple(weights[index][0] for index in order)] += chance
    seen = Counter(map(tuple, samples))
    assert set(seen) <= set(chances)
    expected = np.array(list(chances.values())) * seen.total()
    assert stats.chisquare([seen[order] for order in chances], expected).pvalue > 1e-3


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("size", "weights"), [(1, [1, 1]), (2, [1] * 6), (2, [0.5, 3, 1, 0.25, 6]), (1, [1e-9, 3e-9])]
)
def test_samples_follow_the_weights(size, weights):
    items = range(len(weights))
    samples = [fed(size, items, weights, seed).sample() for seed in range(TRIALS)]
    assert_draws(samples, list(enumerate(weights)), size)


@pytest.mark.statistical
def test_a_merge_is_a_sample_of_both_streams_and_goes_on():
    weights = [1, 2, 0.5, 1, 3, 1]
    samples = []
    for seed in range(TRIALS):
        merged = fed(2, [0], weights[:1], seed) + fed(2, [1, 2, 3], weights[1:4], seed + TRIALS)
        merged.update([4, 5], weights[4:])
        samples.append(merged.sample())
    assert_draws(samples, list(enumerate(weights)), 2)


@pytest.mark.statistical
def test_merged_into_itself_it_samples_the_stream_twice():
    weights = [1, 2, 0.5, 1]
    reservoirs = (fed(2, range(4), weights, seed) for seed in range(TRIALS))
    assert_draws([(r + r).sample() for r in reservoirs], list(enumerate(weights)) * 2, 2)


@pytest.mark.statistical
def test_skipping_leaves_every_position_equally_likely():
    positions = [fed(50, range(10**12), seed=seed).sample() for seed in range(100)]
    assert all(len(set(sample)) == 50 for sample in positions)
    assert stats.kstest(np.ravel(positions) / 10**12, "uniform").pvalue > 1e-3


def test_a_shared_seed_is_refused_however_it_came():
    a, b, c = (fed(3, range(9), seed=seed) for seed in (1, 2, 3))
    for first, second in (a, a.copy()), (a + b, b), (a + b, c + b), (ss.Reservoir(3) + a, a):
        with pytest.raises(ss.IncompatibleSketchError, match="share a seed"):
            first + second
    assert sum(fed(3, range(9)) for _ in range(400)).nbytes < 12_000


def test_without_a_seed_every_sample_is_fresh():
    reservoir = fed(5, range(10**6))
    first = reservoir.sample()
    assert first == fed(5, range(10**6), seed=reservoir.seed).sample()
    assert first != fed(5, range(10**6)).sample()
    reservoir.clear()
    reservoir.update(range(10**6))
    assert reservoir.sample() != first


def test_items_are_any_objects():
    items = [None, [1], {"a": 2}, np.arange(3), 1.0, True]
    reservoir = fed(10, items)
    assert sorted(map(id, reservoir.sample())) == sorted(map(id, items))
    for clone in (pickle.loads(pickle.dumps(reservoir)), copy.deepcopy(reservoir)):
        assert clone == reservoir
        assert repr(clone.sample()) == repr(reservoir.sample())
    with pytest.raises(TypeError, match="only pickle"):
        reservoir.to_bytes()


def test_missing_values_are_items_and_can_be_stored():
    reservoir = fed(5, np.ma.masked_array([1.5, np.nan, 3], [0, 0, 1]), seed=1)
    reservoir.add((1, None))
    for held in (reservoir, ss.from_bytes(reservoir.to_bytes())):
        assert sorted(map(repr, held.sample())) == ["(1, None)", "1.5", "None", "nan"]


def test_arrays_give_plain_values():
    for array in (np.array([3]), np.array([True]), np.array(["a"]), np.array([3.0], "f4")):
        assert repr(fed(1, array).sample()) == repr(array.tolist())


def test_extreme_weights():
    reservoir = fed(2, ["a", "b", "c", "d"], [5e-324, 1e300, 5e-324, 1e290], seed=1)
    reservoir.update(np.arange(1000))
    assert reservoir.sample() == ["b", "d"]
    assert ss.from_bytes(reservoir.to_bytes()) == reservoir


def test_a_fractional_total_does_not_depend_on_the_split():
    whole, split = fed(3, ["a"], [0.1], seed=1), fed(3, ["a"], [0.1], seed=1)
    whole.update(np.arange(5000))
    for item in range(5000):
        split.add(item)
    assert whole.to_bytes() == split.to_bytes()


def test_a_displaced_item_may_call_the_reservoir():
    reservoir, seen = ss.Reservoir(2, seed=1), []

    class Clinging:
        def __del__(self):
            seen.append(len(reservoir.sample()))
            reservoir.add("late")

    reservoir.update(Clinging() for _ in range(200))
    assert len(seen) >= 198
    assert reservoir.total == 200 + len(seen)


def test_a_huge_size_costs_nothing_until_it_is_used():
    assert fed(10**12, [1, 2]).nbytes < 2000


@pytest.mark.statistical
def test_epsilon_bounds_the_error_of_a_share():
    errors = []
    for seed in range(300):
        reservoir = ss.Reservoir(epsilon=0.1, delta=0.05, seed=seed)
        reservoir.update(range(10_000))
        errors.append(abs(np.mean(np.array(reservoir.sample()) < 5000) - 0.5))
    assert reservoir.size == 185
    assert 0 < np.mean(np.array(errors) > 0.08) <= 0.05


def test_nbytes_looks_inside_containers():
    loop = [{"text": "x" * 10**6}]
    loop.append(loop)
    assert 10**6 < fed(3, [loop, loop]).nbytes < 10**6 + 3000
