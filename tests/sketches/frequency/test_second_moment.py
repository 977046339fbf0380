"""F2 and inner products, from tug-of-war and from Count-Sketch."""

import math

import numpy as np
import pytest

import streamsketch as ss
from streamsketch._sketches.frequency.collisions import error_draws
from streamsketch._sketches.frequency.row_products import RowProducts
from tests.support import assert_honest, assert_unbiased, coverage, spread, zipf

both = pytest.mark.parametrize("kind", [ss.TugOfWar, ss.CountSketch])
SKEWED = np.bincount(zipf(20_000), minlength=1000)
OTHER = np.bincount(zipf(20_000, seed=1), minlength=1000) * (-1) ** np.arange(1000)
FLAT = np.ones(3000, int)


def fed(kind, vector, start=0, **settings):
    sketch = kind(**settings)
    sketch.update(np.arange(len(vector)) + start, vector)
    return sketch


def test_every_counter_takes_every_key_with_its_own_sign():
    counters = fed(ss.TugOfWar, [7], width=100, depth=10).counters
    assert set(np.abs(counters).flat) == {7}
    assert 430 < (counters > 0).sum() < 570


@pytest.mark.statistical
def test_counters_are_uncorrelated():
    signs = np.array(
        [fed(ss.TugOfWar, [1], key, width=130, depth=1).counters[0] for key in range(2000)]
    )
    correlations = np.corrcoef(signs.T)[np.triu_indices(130, 1)]
    assert correlations.std() == pytest.approx(2000**-0.5, rel=0.1)
    assert np.abs(correlations).max() < 5.5 * 2000**-0.5


def test_a_block_of_one_key_does_not_overflow_the_tally():
    sketch = ss.TugOfWar(width=70, depth=1)
    sketch.update(np.zeros(5000, int))
    assert set(np.abs(sketch.counters).flat) == {5000}


@both
def test_the_answer_is_the_median_of_means_of_the_counters(kind):
    sketch = fed(kind, SKEWED, width=20, depth=5)
    factor = 20 if kind is ss.CountSketch else 1
    expected = factor * np.median(np.mean(sketch.counters.astype(float) ** 2, axis=1))
    assert sketch.f2() == sketch.inner_product(sketch) == pytest.approx(expected)


@both
def test_empty_huge_and_real(kind):
    assert spread(kind().f2()) == spread(kind().inner_product(kind())) == (0, 0, 0, 1)
    assert fed(kind, [2**62]).f2() == 2.0**124
    assert fed(kind, [-0.25], dtype="float64").f2() == 0.0625
    assert fed(kind, [1e150], dtype="float64").f2() == pytest.approx(1e300)
    with pytest.raises(ss.IncompatibleSketchError, match=r"seeds \(0 and 7\)"):
        kind().inner_product(kind(seed=7))


@pytest.mark.statistical
@both
def test_one_row_is_unbiased_with_the_variance_of_theory(kind):
    x, y = np.minimum(SKEWED, 40.0)[:300], np.clip(OTHER, -40.0, 40.0)[:300]
    pairs = [[fed(kind, v, width=32, depth=1, seed=s) for v in (x, y)] for s in range(1200)]
    moments, products = [a.f2() for a, _ in pairs], [a.inner_product(b) for a, b in pairs]
    assert_unbiased(moments, x @ x)
    assert np.var(moments) == pytest.approx(2 * ((x @ x) ** 2 - (x**4).sum()) / 32, rel=0.2)
    assert_unbiased(products, x @ y)
    variance = ((x @ x) * (y @ y) + (x @ y) ** 2 - 2 * (x**2 @ y**2)) / 32
    assert np.var(products) == pytest.approx(variance, rel=0.2)


@pytest.mark.statistical
@both
def test_epsilon_and_delta_hold(kind):
    values = np.array(
        [fed(kind, FLAT[:500], epsilon=0.3, delta=0.01, seed=s).f2() for s in range(200)]
    )
    assert np.mean(np.abs(values / 500 - 1) > 0.3) <= 0.01
    assert values.std() > 5


@pytest.mark.statistical
@both
@pytest.mark.parametrize(("width", "depth"), [(200, 1), (64, 4), (100, 5), (8, 9)])
def test_intervals_on_flat_streams(kind, width, depth):
    def sketches(start):
        return [fed(kind, FLAT, start, width=width, depth=depth, seed=s) for s in range(200)]

    first = sketches(0)
    assert_honest([sketch.f2() for sketch in first], 3000)
    for start, shared in (1000, 2000), (3000, 0):
        assert_honest(list(map(kind.inner_product, first, sketches(start))), shared)


@pytest.mark.statistical
@both
@pytest.mark.parametrize(("width", "depth"), [(1, 1), (3, 9), (8, 1), (8, 5), (512, 1), (128, 5)])
@pytest.mark.parametrize("vector", [SKEWED, FLAT[:2], FLAT[:10]], ids=["skewed", "two", "ten"])
def test_intervals_on_spiky_streams(kind, width, depth, vector):
    other = OTHER[: len(vector)]
    pairs = [
        [fed(kind, v, width=width, depth=depth, seed=s) for v in (vector, other)]
        for s in range(200)
    ]
    moments, products = [a.f2() for a, _ in pairs], [a.inner_product(b) for a, b in pairs]
    assert coverage(moments, vector @ vector) >= 0.92
    assert coverage(products, vector @ other) >= 0.92
    if width >= 128:
        # Infinite intervals would cover too.
        assert np.median([e.upper - e.lower for e in moments]) < vector @ vector
        norms = np.linalg.norm(vector) * np.linalg.norm(other)
        assert np.median([e.upper - e.lower for e in products]) < norms


@pytest.mark.parametrize("width", [1, 2, 7, 12])
def test_the_draws_pair_every_two_buckets_once(width):
    mine, theirs = np.random.default_rng(0).normal(size=(2, 3, width))
    expected = np.zeros((3, width))
    for first in range(width):
        for second in set(range(width)) - {first}:
            expected[:, (first + second) % width] += mine[:, first] * theirs[:, second]
    draws = error_draws(RowProducts(mine, theirs, 1))
    np.testing.assert_allclose(draws, np.abs(expected).reshape(-1), atol=1e-12)


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("kind", "width", "depth"),
    [(ss.CountSketch, 512, 5), (ss.CountSketch, 301, 4), (ss.TugOfWar, 128, 5)],
)
@pytest.mark.parametrize("name", ["zipf", "heavy keys", "foreign key", "disjoint"])
def test_intervals_are_narrow_on_skewed_streams(kind, width, depth, name):
    counts, odd = 10**6 // np.arange(1, 1001) ** 1.5 + 1, np.arange(1000) % 2
    heavy = np.where(np.arange(1000) < 12, 5000, 1)
    x, y = {
        "zipf": (counts, counts * (1 - odd)),
        "heavy keys": (heavy, -heavy * odd),
        "foreign key": (counts, FLAT[:1000]),
        "disjoint": (counts * odd, counts * (1 - odd)),
    }[name]
    pairs = [[fed(kind, v, width=width, depth=depth, seed=s) for v in (x, y)] for s in range(150)]
    assert_honest([a.f2() for a, _ in pairs], x @ x, slack=2.5)
    assert_honest([a.inner_product(b) for a, b in pairs], x @ y, slack=2.5)


@both
@pytest.mark.parametrize(
    ("weights", "dtype"), [([2**53 + 1], "int64"), ([3**39], "int64"), ([0.1] * 999, "float64")]
)
def test_intervals_allow_for_rounding(kind, weights, dtype):
    sketch = kind(dtype=dtype)
    for weight in weights:
        sketch.add("a", weight)
    truth = (weights[0] * len(weights)) ** 2
    for estimate in (sketch.f2(), sketch.inner_product(sketch.copy())):
        assert truth * (1 - 1e-8) < estimate.lower <= truth <= estimate.upper < truth * (1 + 1e-8)


@both
def test_a_huge_stream_joins_a_tiny_one(kind):
    huge, tiny = (fed(kind, np.full(50, size), dtype="float64") for size in (1e306, 1e-306))
    assert 25 < huge.inner_product(tiny).lower < 50 < huge.inner_product(tiny).upper < 100


@both
def test_keys_that_cancel_are_not_an_exact_zero(kind):
    def cancelled(vector):
        sketches = (fed(kind, vector, width=1, depth=1, seed=seed) for seed in range(50))
        return next(sketch for sketch in sketches if not sketch.counters.any())

    sketch = cancelled([1, 3, 2])
    assert spread(sketch.f2()) == (0, 0, math.inf, 0.95)
    assert spread(sketch.inner_product(sketch.copy())) == (0, -math.inf, math.inf, 0.95)
    if kind is ss.CountSketch:
        assert spread(sketch.estimate(1)) == (0, -math.inf, math.inf, 0.95)
    # With a total of 0 it looks empty, which a table of one counter does for half of the seeds.
    assert spread(cancelled([1, -1]).f2()) == (0, 0, 0, 0.5)


def test_rounding_in_the_total_does_not_hide_that_two_streams_agree():
    first, second = (ss.CountSketch(dtype="float64") for _ in range(2))
    for key in (1, 2, 3):
        first.add(key, key / 10)
        second.add(4 - key, (4 - key) / 10)
    assert 0 < (first - second).f2().upper < 1e-30
