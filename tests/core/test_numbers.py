"""Estimates, the median of means and tail probabilities."""

import json
import math
import pickle
import statistics

import pytest
from scipy import stats

import streamsketch as ss
from streamsketch._core import tails
from tests.support import spread


def test_an_estimate_is_a_float_that_keeps_its_interval():
    estimate = ss.Estimate(2.5, 1, 4, 0.9)
    assert (estimate * 2, str(estimate), json.dumps(estimate)) == (5.0, "2.5", "2.5")
    for protocol in range(pickle.HIGHEST_PROTOCOL + 1):
        assert repr(pickle.loads(pickle.dumps(estimate, protocol))) == repr(estimate)
    with pytest.raises(AttributeError):
        estimate.lower = 0


def test_an_estimate_without_bounds_claims_nothing():
    assert spread(ss.Estimate(3)) == (3, -math.inf, math.inf, 1)
    assert spread(ss.Estimate(3, upper=4)) == (3, -math.inf, 4, 1)


def test_the_statistics_module_takes_estimates():
    estimates = [ss.Estimate(value, 0, 9, 0.95) for value in (1, 2, 6)]
    assert spread(statistics.mean(estimates))[:3] == (3, -math.inf, math.inf)
    assert (statistics.variance(estimates), statistics.mean([*estimates, 7])) == (7, 4)


@pytest.mark.parametrize(
    ("numbers", "spec", "text"),
    [
        ((1014334.2, 991643.1, 1037544.9), "", "1,014,334 (991,643 to 1,037,545)"),
        ((0.5, 0.25, 0.75), ".0%", "50% (25% to 75%)"),
        ((15.6123, 15.5871, 15.6402), "", "15.612 (15.587 to 15.640)"),
        ((2.5, -1, 4), "", "2.50 (-1.00 to 4.00)"),
        ((1.23456e30, 1.2e30, 1.3e30), "", "1.23e+30 (1.2e+30 to 1.3e+30)"),
        ((1.23456e-9, 1.234e-9, 1.236e-9), "", "1.2346e-09 (1.234e-09 to 1.236e-09)"),
        ((0, -1e308, 1e308), "", "0 (-1e+308 to 1e+308)"),
        ((1234567, 1234567, 1234567), "", "1,234,567"),
        ((1.5, 1.5, 1.5), "", "1.5"),
        ((1234567.8, 0, math.inf), "", "1,234,568 (0 to inf)"),
        ((math.inf, math.inf, math.inf), "", "inf"),
        ((math.nan, math.nan, math.nan), "", "nan"),
    ],
)
def test_describe(numbers, spec, text):
    assert ss.Estimate(*numbers).describe(spec) == text


def test_median_of_means():
    assert ss.median_of_means([1, 2, 3, 4], 1) == 2.5
    assert ss.median_of_means(iter([1, 2, 1e9]), 3) == 2
    assert ss.median_of_means([1, 2, 3, 10, 20, 50, 70], 3) == 15
    for values, groups in ([], 1), ([1], 2), ([1], 0), ([float("nan")], 1), ([[1]], 1):
        with pytest.raises(ValueError, match="must be"):
            ss.median_of_means(values, groups)
    with pytest.raises(TypeError, match="real numbers"):
        ss.median_of_means(["1"], 1)


@pytest.mark.parametrize("depth", [1, 2, 5, 40, 1001])
@pytest.mark.parametrize("risk", [0.9, 0.05, 1e-12])
def test_row_risk_inverts_the_binomial_tail(depth, risk):
    tail = stats.binom.sf((depth + 1) // 2 - 1, depth, tails.row_risk(depth, risk))
    assert tail == pytest.approx(risk, rel=1e-6)


@pytest.mark.parametrize("delta", [0.5, 0.05, 0.01, 1e-6, 1e-30])
def test_the_shape_meets_delta_with_no_counter_to_spare(delta):
    def failure(width, depth):
        return stats.binom.sf(depth // 2, depth, min(1, 2 / width / 0.1**2))

    width, depth = tails.median_shape(2, 0.1, delta)
    assert failure(width, depth) <= delta * (1 + 1e-9)
    for other in range(1, 2 * depth + 9, 2):
        assert failure((width - 2) * depth // other, other) > delta


def test_chi_square_quantiles():
    for p in (0.01, 0.5, 0.99):
        assert tails.chi_square_ratio(16, p) == pytest.approx(stats.chi2.ppf(p, 16) / 16, rel=0.01)


@pytest.mark.parametrize("kind", [ss.CountMin, ss.MisraGries, ss.SpaceSaving])
@pytest.mark.parametrize("count", [2**53 + 1, 2**53 + 3, 2**63 - 1])
def test_bounds_hold_beyond_the_precision_of_a_float(kind, count):
    sketch = kind()
    sketch.add("a", count)
    estimate = sketch.estimate("a")
    assert count * (1 - 1e-15) < estimate.lower <= count <= estimate.upper < count * (1 + 1e-15)
