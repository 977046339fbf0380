"""Every number and time is its nearest float, from whatever container."""

import datetime
import decimal
import math
import random
from fractions import Fraction

import numpy as np
import pytest

import streamsketch as ss
from streamsketch._readers.columns.listed_columns import ListedKeys
from streamsketch._readers.sources import open_source


def assert_measured(container, expected):
    """`expected` holds exact fractions or floats, and None for a missing row."""
    found, wanted = ss.Quantiles(), ss.Quantiles()
    weights = np.arange(1, len(expected) + 1)
    found.update(container, weights)
    wanted.update([None if value is None else float(value) for value in expected], weights)
    assert wanted.total
    assert found == wanted


def assert_measured_as_objects(values, expected):
    """As a list, as an array of objects, and as the records that a categorical holds."""
    for container in (values, np.fromiter(values, object), ListedKeys(values)):
        assert_measured(container, expected)


def integers(bits, count=300):
    """Of every length, and many just beside the midpoint of two floats."""
    rng = random.Random(bits)
    found = [0, 2**bits - 1]
    for _ in range(count):
        length = rng.randint(1, bits)
        value = rng.getrandbits(length)
        if length > 56 and rng.random() < 0.5:
            value = ((value >> length - 54 | 1) << length - 54) + rng.choice([-1, 0, 1])
        found.append(value)
    return [value * rng.choice([-1, 1]) for value in found]


@pytest.mark.parametrize("dtype", ["?", "i1", "u2", "i4", "i8", "u8", "f2", "f4", "f8", "g"])
def test_numpy_numbers_in_any_layout(dtype):
    rng = np.random.default_rng(0)
    if np.dtype(dtype).kind in "iu":
        limits = np.iinfo(dtype)
        values = rng.integers(limits.min, limits.max, 1100, dtype, endpoint=True)
    else:
        values = np.r_[rng.normal(size=1100), 0, math.inf, -math.inf, math.nan].astype(dtype)
    swapped = values.astype(values.dtype.newbyteorder(">"))
    for container in (values, np.repeat(values, 2)[::2], swapped, list(values)):
        assert_measured(container, values.tolist())


def test_python_numbers():
    values = [
        *integers(1000),
        True,
        decimal.Decimal("0.1"),
        decimal.Decimal("-" + "7" * 900 + "e-890"),
    ]
    assert_measured_as_objects(values, values)
    beyond = [
        10**400,
        -(10**400),
        2**1024 - 1,
        decimal.Decimal("1e-999999"),
        decimal.Decimal("NaN"),
    ]
    assert_measured_as_objects(beyond, [math.inf, -math.inf, math.inf, 0, None])
    others = [Fraction(1, 3), Fraction(-(10**400), 3), decimal.Decimal("1e999999"), ss.NULL]
    assert_measured(others, [1 / 3, -math.inf, math.inf, None])


@pytest.mark.parametrize(
    ("unit", "seconds"),
    [("h", 3600), ("s", 1), ("7ms", Fraction(7, 1000))]
    + [(unit, Fraction(1, 10**digits)) for unit, digits in {"us": 6, "ns": 9, "as": 18}.items()],
)
@pytest.mark.parametrize("kind", "Mm")
def test_times_and_durations_of_any_unit(kind, unit, seconds):
    ticks = integers(63 if unit[0] in "suna" else 50)
    values = np.array([*ticks, -(2**63)]).view(f"{kind}8[{unit}]")
    expected = [*(tick * seconds for tick in ticks), None]
    assert_measured(values, expected)
    assert_measured_as_objects(list(values), expected)


def test_nanoseconds_beside_the_midpoint_of_two_floats():
    rng, ticks = random.Random(0), []
    for _ in range(600):
        near = rng.choice([-1, 1]) * 2 ** rng.uniform(21, 33)
        midpoint = Fraction(near) + Fraction(math.ulp(near)) / 2
        ticks += [math.floor(midpoint * 10**9), math.ceil(midpoint * 10**9)]
    assert_measured(np.array(ticks, "M8[ns]"), [Fraction(tick, 10**9) for tick in ticks])


def test_dates_and_python_times():
    days = integers(63)
    assert_measured(np.array(days, "M8[D]"), [day * 86_400 for day in days])
    oslo = datetime.timezone(datetime.timedelta(hours=1))
    values = [
        datetime.date(1969, 12, 31),
        datetime.datetime(1970, 1, 2, 0, 0, 0, 1),
        datetime.datetime(1970, 1, 1, tzinfo=oslo),
        datetime.timedelta(microseconds=-1),
        np.datetime64("1971", "Y"),
    ]
    assert_measured_as_objects(values, [-86_400, 86_400.000_001, -3600, -1e-6, 365 * 86_400])


@pytest.mark.parametrize("scale", [-3, 0, 2, 22, 23, 60])
def test_arrow_decimals(scale):
    pa = pytest.importorskip("pyarrow")
    values = [*(decimal.Decimal(f"{digits}e{-scale}") for digits in integers(240)), None]
    assert_measured(pa.array(values, pa.decimal256(76, scale)), values)
    assert_measured_as_objects(values, values)


@pytest.mark.parametrize("distinct", [5, 1500])
def test_coded_chunked_and_nullable_columns(distinct):
    pa, pd = pytest.importorskip("pyarrow"), pytest.importorskip("pandas")
    values = [None if n % 9 == 0 else n % distinct / 7 for n in range(3000)]
    array = pa.array(values)
    chunked = pa.chunked_array([array[:7], array[7:]])
    for container in (array.dictionary_encode(), chunked, ss.keep_missing(array)):
        assert_measured(container, values)
    for dtype in ("category", "Float64", "Sparse[float]", "double[pyarrow]"):
        assert_measured(pd.Series(values, dtype=dtype), values)


def test_only_a_column_that_can_fail_is_fallible():
    def fallible(container):
        with open_source(container, "keys", "add") as source:
            return ss.Quantiles()._key_column(next(source.batches)).fallible

    assert not fallible(np.ma.masked_invalid([1.5, math.nan]))
    assert not fallible(np.zeros(1, "M8[ns]"))
    assert fallible(np.array(["1"]))


@pytest.mark.parametrize("module", [ss, ss.reference], ids=["kernel", "reference"])
@pytest.mark.parametrize("wrong", ["1.5", b"1", (1, 2), 1j, datetime.time(1)])
def test_anything_else_is_refused_and_changes_nothing(module, wrong):
    sketch = module.Quantiles()
    with pytest.raises(TypeError, match=f"number, a date.* not {type(wrong).__name__}"):
        sketch.add(wrong)
    with pytest.raises(TypeError, match="position 1500"):
        sketch.update(np.fromiter([*range(1500), wrong], object))
    with pytest.raises(TypeError, match=r"position 1: .*number"):
        sketch.update(np.ma.masked_array(["1", "2"], [True, False]))
    assert sketch == ss.Quantiles()
