"""Lengths and distances against theory."""

import math

import numpy as np
import pytest
import scipy.stats
from scipy.spatial.distance import pdist

import streamsketch as ss
from tests.support import assert_unbiased

FEATURES, COMPONENTS = 256, 32
VECTORS = {
    "flat": np.ones(FEATURES),
    "normal": np.random.default_rng(0).standard_normal(FEATURES),
    "two features": np.eye(FEATURES)[0] - np.eye(FEATURES)[128],
    "strided": (np.arange(FEATURES) % 16 == 0) * 1.0,
}


def variance(kind, unit):
    """Of the squared length of a unit vector's image."""
    if kind is ss.GaussianProjection:
        return 2 / COMPONENTS
    value = 2 / COMPONENTS * (1 - np.sum(unit**4))
    unsampled = (FEATURES - COMPONENTS) / (FEATURES - 1)
    return value * unsampled if kind is ss.HadamardProjection else value


@pytest.mark.statistical
def test_squared_lengths_have_the_mean_and_variance_of_theory(kind):
    units = np.array([vector / np.linalg.norm(vector) for vector in VECTORS.values()])
    images = np.array(
        [kind(FEATURES, COMPONENTS, seed=seed).transform(units) for seed in range(3000)]
    )
    for unit, squares in zip(units, (images**2).sum(axis=2).T, strict=True):
        assert_unbiased(squares, 1)
        assert_unbiased((squares - 1) ** 2, variance(kind, unit))


@pytest.mark.statistical
@pytest.mark.parametrize("cloud", ["normal", "one-hot"])
def test_jl_dimension_keeps_every_distance(kind, cloud):
    epsilon, delta = 0.25, 0.1
    points = (
        np.eye(50, 300) if cloud == "one-hot" else np.random.default_rng(1).normal(size=(50, 300))
    )
    before = pdist(points)

    def failures(components):
        images = (kind(300, components, seed=seed).transform(points) for seed in range(100))
        return np.mean([np.abs(pdist(image) / before - 1).max() > epsilon for image in images])

    components = ss.jl_dimension(len(points), epsilon, delta)
    assert failures(components) <= delta
    assert failures(components // 4) > delta


@pytest.mark.parametrize("points", [2, 100, 10**9])
@pytest.mark.parametrize("epsilon", [0.001, 0.1, 0.5, 0.99])
@pytest.mark.parametrize("delta", [0.1, 1e-9])
def test_jl_dimension_against_the_exact_tails(points, epsilon, delta):
    def union_bound(k):
        stretched = scipy.stats.chi2.sf(k * (1 + epsilon) ** 2, k)
        return math.comb(points, 2) * (stretched + scipy.stats.chi2.cdf(k * (1 - epsilon) ** 2, k))

    components = ss.jl_dimension(points, epsilon, delta)
    assert union_bound(components) <= delta
    assert components < 10 or union_bound(components // 3) > delta


def test_jl_dimension_edges():
    assert ss.jl_dimension(1, 0.1, 0.1) == 1
    assert ss.jl_dimension(10**400, 0.5) == 8865
    for arguments in [
        (0, 0.1),
        (2.5, 0.1),
        (9, 0),
        (9, 1),
        (9, 0.1, 0),
        (9, math.nan),
        (9, 1e-200),
    ]:
        with pytest.raises(ValueError, match=r"n_points|epsilon|delta"):
            ss.jl_dimension(*arguments)
