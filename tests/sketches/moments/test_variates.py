"""The variates: their laws, their independence, and their exact bits."""

import hashlib

import numpy as np
import pytest
from scipy import stats

import streamsketch as ss
from streamsketch.reference import _variates
from tests.instruction_sets import other_instruction_sets
from tests.support import run_python

ORDERS = [0.1, 0.5, 0.999, 1, 1.3, 1.999, 2]
FROZEN = "acd8d30dd6c1b4d442890ec49d161117800f659ec92da5ad6a0914670339a318"


def variates(p, size, key=0, module=ss):
    sketch = module.StableSketch(p, size)
    sketch.add(key)
    return sketch._snapshot().state[0]


def digest(module=ss):
    """One key a sketch, or few enough to share no cell, so that no sum is rounded."""
    states = [variates(p, 20_003, "key", module) for p in ORDERS]
    for k in (2.01, 3, 7.5):
        sketch = module.HighMomentSketch(k, 40, width=20_000, depth=3)
        sketch.update(np.arange(40))
        states.append(sketch._snapshot().state)
    return hashlib.sha256(b"".join(state.astype("<f8").tobytes() for state in states)).hexdigest()


def test_the_bits_are_frozen():
    assert digest() == digest(ss.reference) == FROZEN


@other_instruction_sets
def test_the_bits_are_the_same_everywhere(simd):
    code = "from tests.sketches.moments.test_variates import digest; print(digest())"
    assert run_python(code, STREAMSKETCH_SIMD=simd).strip() == FROZEN


@pytest.mark.statistical
@pytest.mark.parametrize("p", ORDERS)
def test_the_characteristic_function_is_the_stable_one(p):
    sample = variates(p, 400_000) * (np.sqrt(2) if p == 2 else 1)
    for decay in (0.01, 0.1, 0.5, 1, 3):
        turns = np.exp(1j * decay ** (1 / p) * sample)
        assert abs(turns.mean() - np.exp(-decay)) < 4 * turns.std() / np.sqrt(len(sample))


@pytest.mark.statistical
def test_the_two_named_laws():
    assert stats.kstest(variates(1, 100_000), "cauchy").pvalue > 0.01
    assert stats.kstest(variates(2, 100_000), "norm").pvalue > 0.01


@pytest.mark.statistical
@pytest.mark.parametrize("p", [0.5, 1, 2])
def test_counters_and_keys_are_independent(p):
    table = np.array([variates(p, 200, key) for key in range(2000)])
    for feature in (np.sign(table), stats.rankdata(np.abs(table), axis=None).reshape(table.shape)):
        for rows in (feature.T, feature[:200]):
            scores = np.corrcoef(rows)[np.triu_indices(200, 1)] * np.sqrt(rows.shape[1])
            assert scores.std() == pytest.approx(1, abs=0.03)
            assert np.abs(scores).max() < 5


def fingerprint_with_angle(fine, coarse):
    """Undo the hash, to reach a tail that chance never would."""

    def unmix(word, factor, shift):
        word = word * pow(factor, -1, 2**32) % 2**32
        return word ^ word >> shift ^ word >> 2 * shift

    before = unmix(coarse, 0x846CA68B, 15) * pow(0x735A2D97, -1, 2**32) % 2**32
    return (before ^ fine ^ fine >> 15) << 32 | unmix(fine, 0x21F0AAAD, 16)


@pytest.mark.parametrize("p", ORDERS)
@pytest.mark.parametrize("word", [0, 2**31 - 1, 2**31, 2**32 - 1])
def test_the_ends_of_the_range_are_finite_and_not_zero(p, word):
    fingerprint = fingerprint_with_angle(word % 2**31 * 2, word)
    (value,) = _variates.stable_variates(fingerprint, 1, p)
    assert 0 < abs(value) < 2.0**576
    assert (value < 0) == (word >= 2**31)
    if p == 1 and word == 0:
        assert value == pytest.approx(2**62 * 2 / np.pi, rel=1e-5)
