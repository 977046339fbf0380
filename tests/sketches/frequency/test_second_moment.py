"""F2 and inner products, from tug-of-war and from Count-Sketch."""

import numpy as np
import pytest

import streamsketch as ss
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
    # Keys can cancel in all of a tiny table, which then cannot be told from an empty one.
    pairs = [(a, b) for a, b in pairs if a.counters.any()]
    assert coverage([a.f2() for a, _ in pairs], vector @ vector) >= 0.92
    assert coverage([a.inner_product(b) for a, b in pairs], vector @ other) >= 0.92
