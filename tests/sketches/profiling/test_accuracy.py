"""Bias, spread and coverage of a profile's answers over seeds."""

import numpy as np
import pytest

import streamsketch as ss
from streamsketch._sketches.profiling.evidence import Bounds, gather
from streamsketch._sketches.profiling.sums import Interval, covariance, estimate_sum
from tests.support import assert_unbiased, coverage, zipf

pytestmark = pytest.mark.statistical

CAPACITY = 128
ROWS = 40_000
RANDOM = np.random.default_rng(0)
# Each stream, and the most RMS error allowed in its F3, relative, and its entropy, in bits.
STREAMS = {
    "flat": (RANDOM.integers(0, ROWS // 20, ROWS), 0.04, 0.03),
    "skewed": (zipf(ROWS, universe=ROWS), 0.001, 0.25),
    "sorted": (np.sort(zipf(ROWS, universe=ROWS))[::-1], 0.001, 0.25),
    # Ten keys hold nearly all of F3, yet are too rare for the top keys.
    "hidden": (RANDOM.permutation(np.r_[10 : ROWS - 1990, np.arange(2000) % 10]), 0.35, 0.1),
}


def halves(keys, seed):
    profiles = ss.Profile(CAPACITY, seed=seed), ss.Profile(CAPACITY, seed=seed)
    for profile, half in zip(profiles, np.split(keys, 2), strict=True):
        profile.update(half)
    return profiles


def rms(estimates, truth):
    return np.sqrt(np.mean(np.square(np.array(estimates) - truth)))


@pytest.mark.parametrize("name", STREAMS)
def test_answers_are_close_and_intervals_cover(name):
    keys, f3_error, entropy_error = STREAMS[name]
    first, second = (np.bincount(half, minlength=ROWS + 1) for half in np.split(keys, 2))
    counts = (first + second)[first + second > 0].astype(float)
    orders = (0, 0.5, 2, 3)
    truths = [(counts**k).sum() for k in orders]
    truths += [(counts / ROWS * np.log2(ROWS / counts)).sum(), first @ second]
    answers = []
    for seed in range(100):
        a, b = halves(keys, seed)
        both = a + b
        answers.append([*map(both.moment, orders), both.entropy(), a.join_size(b)])
    found = list(zip(*answers, strict=True))
    for estimates, truth in zip(found, truths, strict=True):
        assert coverage(estimates, truth) >= 0.92
    assert rms(found[0], truths[0]) < 1.2 * 0.649 / np.sqrt(8 * CAPACITY) * truths[0]
    assert rms(found[3], truths[3]) < f3_error * truths[3]
    assert rms(found[4], truths[4]) < entropy_error
    assert np.median([estimate.upper / estimate.lower for estimate in found[2]]) < 2
    # Its Count-Sketch alone, of 3 × 256, gives about 0.3 of this on the worst stream.
    norms = np.linalg.norm(first) * np.linalg.norm(second)
    assert np.median([estimate.upper - estimate.lower for estimate in found[5]]) < 0.4 * norms
    if name == "skewed":
        width = np.median([estimate.upper - estimate.lower for estimate in found[4]])
        assert 4 < width / rms(found[4], truths[4]) < 8


@pytest.mark.parametrize("name", ["flat", "skewed"])
def test_a_sum_over_the_levels_is_unbiased_and_knows_its_variance(name):
    keys, values, variances = STREAMS[name][0], [], []
    for seed in range(150):
        evidence = gather(sum(halves(keys, seed))._snapshot().state)
        # Held keys and sampled keys must be unrelated, and this sum shows it most.
        terms = Bounds(*map(np.sqrt, evidence.counts[0]))
        values.append(estimate_sum(terms, evidence, 2).value)
        variances.append(covariance(terms.low, terms.low, evidence.rates))
    assert_unbiased(values, np.sqrt(np.bincount(keys)).sum())
    # The sample's size is nearly fixed, which makes it a little steadier than coin flips.
    assert 0.8 < np.mean(variances) / np.var(values) < 4


@pytest.mark.parametrize("seed", range(4))
def test_a_foreign_key_with_few_or_hot_values(seed):
    def profiled(keys):
        profile = ss.Profile(256, seed=seed)
        profile.update(keys)
        return profile

    ids = np.arange(30_000)
    primary = profiled(ids)
    for foreign in (np.append(ids, np.zeros(20_000, int)), np.full(9000, 7), ids % 25):
        for size in (primary.join_size(profiled(foreign)), profiled(foreign).join_size(primary)):
            assert size == pytest.approx(len(foreign), rel=0.02)
        disjoint = primary.join_size(profiled(-1 - foreign))
        assert disjoint.lower == 0


def test_two_intervals_that_do_not_meet_make_a_wide_one_and_not_a_point():
    assert Interval(5, 4, 6).narrowed(5.5, 9) == (5.5, 5.5, 6)
    assert Interval(5, 4, 6).narrowed(8, 9) == (8, 4, 9)
