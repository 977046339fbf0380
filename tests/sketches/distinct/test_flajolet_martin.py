"""Flajolet-Martin's constant factor."""

import math

import numpy as np
import pytest
from scipy import stats

import streamsketch as ss
from tests.sketches.distinct.crafted import fed, image
from tests.support import coverage, spread


def with_ranks(*ranks):
    return ss.from_bytes(image(9, [len(ranks), 0], bytes(ranks)))


def test_the_answer_is_the_median_of_the_copies():
    assert spread(ss.FlajoletMartin().count()) == (0, 0, 0, 1)
    assert with_ranks(1).count() == math.sqrt(2)
    assert with_ranks(64, 3, 11).count() == pytest.approx(2**10.5)
    assert with_ranks(64, 3, 11, 20).count() == pytest.approx(2**10.5)


def test_broken_invariants_are_refused():
    for ranks in ([65], [3, 0]):
        with pytest.raises(ss.CorruptSketchError):
            with_ranks(*ranks)


def test_more_copies_narrow_the_interval_but_only_to_a_constant_factor():
    counts = [with_ranks(*[21] * copies).count() for copies in (1, 9, 33, 10_001)]
    factors = [count.upper / count.lower for count in counts]
    assert factors == sorted(factors, reverse=True)
    assert 11.5 < factors[2] < 12.5
    assert 4 < factors[3] < 4.5


@pytest.mark.parametrize(("epsilon", "delta"), [(None, 0.05), (0.5, 0.01), (0.9, 0.9)])
def test_sizing_takes_the_fewest_copies_that_the_proof_allows(epsilon, delta):
    copies = ss.FlajoletMartin(epsilon=epsilon, delta=delta).copies
    chance = math.sqrt(2) / (3 if epsilon is None else math.sqrt(8) * (1 + epsilon))
    assert 2 * stats.binom.sf(copies // 2, copies, chance) <= delta
    assert copies == 1 or 2 * stats.binom.sf(copies // 2 - 1, copies - 2, chance) > delta


@pytest.mark.statistical
def test_copies_follow_the_law_of_trailing_zeros():
    ranks = fed(ss.FlajoletMartin(copies=4000), np.arange(1000))._snapshot().state
    for zeros in range(7, 16):
        reached = int((ranks > zeros).sum())
        assert stats.binomtest(reached, 4000, 1 - (1 - 2.0**-zeros) ** 1000).pvalue > 0.001


@pytest.mark.statistical
@pytest.mark.parametrize("copies", [1, 4, 33])
@pytest.mark.parametrize("size", [1, 3, 720, 1000])
def test_intervals_cover(copies, size):
    keys = np.arange(size)
    counts = [fed(ss.FlajoletMartin(copies=copies, seed=s), keys).count() for s in range(200)]
    assert coverage(counts, size) >= 0.95
    if copies == 33:
        assert np.mean([size / 3 < count < 3 * size for count in counts]) >= 0.9
