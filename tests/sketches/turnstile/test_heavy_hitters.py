"""TurnstileHeavyHitters."""

import numpy as np
import pytest

import streamsketch as ss
from tests.support import INT64_MAX, assert_unbiased, zipf

HEAVY = 1200


def planted(phi, norm, heavy, light):
    """Weights with `heavy` keys just above phi, and the rest of the norm in keys of `light`."""
    rest = int(((HEAVY / phi) ** norm - heavy * HEAVY**norm) / light**norm) - 1
    weights = np.repeat([HEAVY, light], [heavy, rest])
    return weights * np.resize([1, -1] if norm == 2 else [1], len(weights))


def keeps_its_promise(sketch, keys, weights):
    sketch.update(keys, weights)
    vector = dict(zip(keys.tolist(), weights.tolist(), strict=True))
    norm = np.linalg.norm(weights.astype(float), sketch.norm)
    hitters = sketch.heavy_hitters()
    sizes = [abs(hitter.count) for hitter in hitters]
    assert sizes == sorted(sizes, reverse=True)
    assert all(hitter.upper - hitter.lower <= sketch.epsilon * norm + 1 for hitter in hitters)
    heavy = set(keys[np.abs(weights) >= sketch.phi * norm].tolist())
    assert heavy
    return heavy <= {hitter.key for hitter in hitters} and all(
        lower <= vector[key] <= upper and abs(vector[key]) >= (sketch.phi - sketch.epsilon) * norm
        for key, _, lower, upper in hitters
    )


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("phi", "norm", "heavy", "light", "options"),
    [
        (0.17, 2, 33, 400, {}),
        (0.17, 2, 5, 590, {}),
        (0.17, 2, 5, 150, {}),
        (0.17, 2, 5, 40, {}),
        (0.17, 2, 5, 100, {"max_key_bytes": 6}),
        (0.17, 2, 5, 950, {"epsilon": 0.034}),
        (0.17, 2, 5, 100, {"epsilon": 0.17}),
        (0.03, 1, 32, 590, {}),
        (0.03, 1, 5, 10, {}),
    ],
)
def test_keys_at_the_threshold_are_found_among_any_noise(phi, norm, heavy, light, options):
    weights = planted(phi, norm, heavy, light)
    keys = np.arange(len(weights)).astype(str if "max_key_bytes" in options else int)
    sketches = (ss.TurnstileHeavyHitters(phi, norm=norm, seed=s, **options) for s in range(50))
    assert sum(not keeps_its_promise(sketch, keys, weights) for sketch in sketches) <= 1


@pytest.mark.parametrize("norm", [1, 2])
def test_a_skewed_stream(norm):
    keys, weights = np.unique(zipf(300_000, universe=100_000), return_counts=True)
    assert keeps_its_promise(ss.TurnstileHeavyHitters(norm=norm), keys, weights)


@pytest.mark.statistical
def test_counts_are_unbiased_and_as_accurate_as_theory_says():
    keys, weights = np.arange(10_001), np.array([5000] + [100] * 10_000)
    counts = []
    for seed in range(150):
        sketch = ss.TurnstileHeavyHitters(0.3, seed=seed)
        sketch.update(keys, weights)
        (hitter,) = sketch.heavy_hitters()
        counts.append(hitter.count)
    assert_unbiased(counts, 5000)
    # The median of five normal variables has 0.536 of their deviation.
    assert 0.8 < np.std(counts) / (0.536 * 10_000 / np.sqrt(64 * 256)) < 1.2


def test_as_many_heavy_keys_as_there_can_be():
    for norm, count in ((2, 400), (1, 20)):
        sketch = ss.TurnstileHeavyHitters(0.05, norm=norm)
        sketch.update(range(count))
        expected = [(key, 1, 1, 1) for key in range(count)]
        assert sketch.heavy_hitters() == sketch.heavy_hitters(certain=True) == expected


def test_a_flat_stream_has_none():
    sketch = ss.TurnstileHeavyHitters(0.1)
    sketch.update(np.arange(100_000))
    assert sketch.heavy_hitters() == []


def test_a_key_heavy_only_in_the_difference():
    keys = zipf(200_000, universe=50_000)
    today, yesterday = ss.TurnstileHeavyHitters(0.2), ss.TurnstileHeavyHitters(0.2)
    today.update(keys)
    yesterday.update(keys)
    today.update(np.arange(20_000))
    yesterday.add(31_337, 60)
    assert 31_337 not in [hitter.key for hitter in yesterday.heavy_hitters()]
    (hitter,) = (today - yesterday).heavy_hitters()
    assert hitter.key == 31_337
    assert -66 <= hitter.lower <= -60 <= hitter.upper <= -54


def test_certain_leaves_out_the_doubtful():
    weights = planted(0.17, 2, 5, 40)
    weights[0] *= 2
    weights[1:5] = 0.17 * np.linalg.norm(weights)
    sketch = ss.TurnstileHeavyHitters(0.17)
    sketch.update(np.arange(len(weights)), weights)
    assert {hitter.key for hitter in sketch.heavy_hitters()} == {0, 1, 2, 3, 4}
    assert [hitter.key for hitter in sketch.heavy_hitters(certain=True)] == [0]


def test_weights_of_every_scale_are_explained_exactly():
    sketch = ss.TurnstileHeavyHitters(0.3)
    sketch.update(range(62), [(-2) ** power + 1 for power in range(62)])
    assert [hitter[1:] for hitter in sketch.heavy_hitters()] == [
        (1 - 2**61,) * 3,
        (1 + 2**60,) * 3,
    ]


def test_the_first_norm_takes_deletions_but_no_negative_net_weight():
    sketch = ss.TurnstileHeavyHitters(0.1, norm=1)
    sketch.update({1: -40, 2: 100, 3: 1})
    with pytest.raises(ss.RecoveryError, match=r"negative.*norm=2"):
        sketch.heavy_hitters()
    crowded = sketch.copy()
    crowded.update(np.arange(10, 100_000))
    crowded.add(1, -5000)
    with pytest.raises(ValueError, match="negative"):
        crowded.heavy_hitters()
    sketch.add(1, 70)
    assert sketch.heavy_hitters() == [(2, 100, 100, 100), (1, 30, 30, 30)]


def test_an_unreadable_heavy_key_is_an_error():
    sketch = ss.TurnstileHeavyHitters(0.3, max_key_bytes=8)
    sketch.add("whale", 9)
    table = sketch._snapshot().state
    table[:, :, 70] *= -1
    sketch._restore(9, 0, table)
    with pytest.raises(ss.RecoveryError, match="about 9"):
        sketch.heavy_hitters()


@pytest.mark.parametrize("most", [1, 1000, INT64_MAX])
def test_arbitrary_counters_give_no_keys(most):
    sketch = ss.TurnstileHeavyHitters(0.3, max_key_bytes=2)
    sketch._restore(0, 0, np.random.default_rng(0).choice([-most, most], sketch._shape))
    assert sketch.heavy_hitters() == []


def test_settings():
    sketch = ss.TurnstileHeavyHitters(0.05)
    assert (sketch.norm, sketch.epsilon, sketch.delta) == (2, 0.025, 0.01)
    assert sketch.nbytes <= 8 * 2**20
    for name, value in (("norm", 3), ("norm", 1.5), ("epsilon", 0.06), ("phi", 1)):
        with pytest.raises(ValueError, match=name):
            ss.TurnstileHeavyHitters(**{name: value})
    for phi in (1e-4, 1e-300):
        with pytest.raises(ValueError, match="16 GiB"):
            ss.TurnstileHeavyHitters(phi)
