"""More than one round of `HadamardProjection`."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from scipy.spatial.distance import pdist

import streamsketch as ss

from .test_matrices import checksum, matrix

# Of HadamardProjection(130, 37, seed=1), by release 1.0.
OLD_PICKLE = (
    b"\x80\x02cstreamsketch\nHadamardProjection\nq\x00)\x81q"
    b"\x01}q\x02(X\n\x00\x00\x00n_featuresq\x03K\x82X\x0c\x00\x00\x00n_component"
    b"sq\x04K%X\x04\x00\x00\x00seedq\x05K\x01ub."
)


@pytest.mark.parametrize("rounds", [2, 3])
@pytest.mark.parametrize(("features", "components"), [(1, 1), (3, 2), (5, 20), (64, 9), (700, 150)])
def test_equals_the_reference(rounds, features, components):
    dense = np.random.default_rng(features).standard_normal((3, features))
    dense[1, 1:] = dense[2] = 0
    expected = ss.reference.HadamardProjection(features, components, rounds=rounds).transform(dense)
    projection = ss.HadamardProjection(features, components, rounds=rounds)
    for X in (dense, scipy.sparse.csr_array(dense)):
        np.testing.assert_allclose(projection.transform(X), expected, atol=1e-11)
        np.testing.assert_allclose(projection.transform(X.astype("f4")), expected, atol=1e-3)


def test_the_matrix_of_two_rounds_is_fixed():
    # With an order of 256, every entry is exact until its last multiplication.
    for module in (ss, ss.reference):
        projection = module.HadamardProjection(130, 37, rounds=2, seed=1)
        assert checksum(matrix(projection)) == 1606949230


def test_keeping_every_output_is_an_isometry():
    entries = matrix(ss.HadamardProjection(20, 32, rounds=3))
    np.testing.assert_allclose(entries @ entries.T, np.eye(20), atol=1e-12)


@pytest.mark.statistical
def test_a_second_round_mends_aligned_runs():
    points = np.repeat(np.eye(500, 512, dtype=np.float32), 8, axis=1)
    components = ss.jl_dimension(500, 0.2)

    def failures(rounds):
        made = (ss.HadamardProjection(4096, components, rounds=rounds, seed=s) for s in range(10))
        return sum(np.abs(pdist(p.transform(points)) / 4 - 1).max() > 0.2 for p in made)

    assert failures(1) >= 4
    assert failures(2) == 0


def test_rounds_are_a_setting():
    projection = ss.HadamardProjection(30, 8, rounds=2)
    assert pickle.loads(pickle.dumps(projection)) == projection != ss.HadamardProjection(30, 8)
    with pytest.raises(ValueError, match="rounds must be"):
        ss.HadamardProjection(30, 8, rounds=0)


def test_a_pickle_without_rounds_has_one():
    assert pickle.loads(OLD_PICKLE) == ss.HadamardProjection(130, 37, rounds=1, seed=1)
