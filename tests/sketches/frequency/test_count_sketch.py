import numpy as np
import pytest

import streamsketch as ss
from tests.support import INT64_MAX, assert_honest, assert_unbiased, coverage, zipf

KEYS, COUNTS = np.unique(zipf(50_000, universe=5000), return_counts=True)
SIGNED = COUNTS * (-1) ** KEYS


def fed(keys=KEYS, counts=SIGNED, **settings):
    sketch = ss.CountSketch(**settings)
    sketch.update(keys, counts)
    return sketch


@pytest.mark.parametrize("depth", [1, 2, 5, 20])
@pytest.mark.parametrize("count", [-7, INT64_MAX, -INT64_MAX])
def test_a_lone_key_is_exact(depth, count):
    assert fed(["a"], [count], depth=depth)["a"] == count


def test_errors_are_within_epsilon_of_the_norm():
    errors = np.abs(fed(epsilon=0.1, delta=0.05).query(KEYS) - SIGNED)
    assert errors.max() > 0
    assert np.mean(errors > 0.1 * np.linalg.norm(SIGNED)) <= 0.05


@pytest.mark.statistical
@pytest.mark.parametrize("width", [16, 21])
def test_one_row_has_the_variance_of_theory(width):
    ones = np.ones(2000, int)
    values = [fed(np.arange(2000), ones, width=width, depth=1, seed=s)[7] for s in range(1500)]
    assert_unbiased(values, 1)
    assert np.var(values) == pytest.approx(1999 / width, rel=0.15)


@pytest.mark.statistical
@pytest.mark.parametrize("depth", [4, 5])
def test_the_median_is_unbiased_even_for_small_counts(depth):
    sketches = (fed(np.arange(50), None, width=8, depth=depth, seed=s) for s in range(600))
    assert_unbiased([sketch.query(range(100, 400)).mean() for sketch in sketches], 0)


@pytest.mark.statistical
@pytest.mark.parametrize(("width", "depth"), [(1, 1), (4, 3), (256, 1), (256, 2), (200, 5)])
def test_intervals_on_a_skewed_stream(width, depth):
    sketches = [fed(width=width, depth=depth, seed=seed) for seed in range(200)]
    for rank in (0, 31, 2000):
        estimates = [sketch.estimate(KEYS[rank]) for sketch in sketches]
        assert coverage(estimates, SIGNED[rank]) >= 0.92
        if width >= 200:
            # Infinite intervals would cover too.
            assert np.median([e.upper - e.lower for e in estimates]) < np.linalg.norm(SIGNED) / 2


@pytest.mark.statistical
@pytest.mark.parametrize("depth", [1, 4, 5])
def test_intervals_on_a_flat_stream(depth):
    sketches = (fed(np.arange(30_000), None, width=128, depth=depth, seed=s) for s in range(200))
    assert_honest([sketch.estimate(5) for sketch in sketches], 1)
