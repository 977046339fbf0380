import datetime as dt
from decimal import Decimal

import numpy as np
import pytest

from streamsketch._readers.sources import open_source
from tests.readers.checks import assert_reads, assert_refused, fed
from tests.support import run_python

pd = pytest.importorskip("pandas")

MOMENT = dt.datetime(2024, 2, 29, 12)
INSTANT = MOMENT.replace(tzinfo=dt.UTC)
MIXED = [1, "1", (2, "b"), Decimal("0.1"), None, 2**70]

COLUMNS = [
    *((dtype, [1, 0, 1]) for dtype in ("int8", "uint64", "bool", "float32", "Sparse[int]")),
    *((dtype, [1, None, 0]) for dtype in ("float64", "Int16", "UInt64", "Float32", "boolean")),
    ("Int64", [2**62 + 1, None]),
    ("object", MIXED),
    ("string[python]", ["a", None, "naïve"]),
    *(("category", values) for values in (["b", None, "a"], [0.5, None], [MOMENT], MIXED, [None])),
    *((f"datetime64[{unit}]", [MOMENT, None]) for unit in ("s", "ns")),
    ("datetime64[us, UTC+09:00]", [INSTANT, None]),
    ("timedelta64[ms]", [dt.timedelta(-1), None]),
    ("Sparse[float]", [None, 0.5, 2, None, None]),
    (pd.SparseDtype(int, np.nan), [2**62 + 1, 3]),
    (pd.SparseDtype(object, "a"), ["a", "b", "a"]),
    (pd.SparseDtype("datetime64[ns]"), [None, MOMENT]),
]


def assert_column_reads(series, values):
    assert_reads(series, values)
    assert_reads(series.array, values)
    assert_reads(series[::-2], values[::-2])
    assert_reads(series[:0], [])
    assert_reads(series.to_frame(), values)
    assert_reads(pd.concat([series, series], axis=1, keys=["x", "x"]), [(v, v) for v in values])


@pytest.mark.parametrize(("dtype", "values"), COLUMNS, ids=[str(dtype) for dtype, _ in COLUMNS])
def test_a_column_is_its_values(dtype, values):
    values = values * 5
    series = pd.Series(values, dtype=dtype, index=[f"row {i}" for i in range(len(values))])
    assert_column_reads(series, values)


def test_arrow_backed_columns():
    pa = pytest.importorskip("pyarrow", minversion="20")
    for dtype, values in [
        ("string[pyarrow]", ["a", None, "b"]),
        (pd.ArrowDtype(pa.decimal128(5, 2)), [Decimal("0.10"), None]),
        (pd.ArrowDtype(pa.timestamp("ms", "UTC")), [INSTANT, None]),
    ]:
        series = pd.Series(values, dtype=dtype)
        assert_column_reads(pd.concat([series, series], ignore_index=True), values * 2)


def test_typed_columns_make_no_python_objects():
    typed = ["Int8", "category", "datetime64[s, UTC]", "Sparse[int]"]
    frame = pd.DataFrame({dtype: pd.Series([1, 0, 1]).astype(dtype) for dtype in typed})
    frame["words"] = pd.Series(["a", "b", "a"], dtype=object).astype("category")
    with open_source(frame, "keys", "") as source:
        assert source.is_whole
        assert not source.holds_objects


def test_indexes():
    assert_reads(pd.RangeIndex(5, 0, -2), [5, 3, 1])
    assert_reads(pd.Index(["a", None]), ["a", None])
    assert_reads(pd.CategoricalIndex(["a", "b", "a"]), ["a", "b", "a"])
    assert_reads(pd.DatetimeIndex([INSTANT]).tz_convert("+01:00"), [INSTANT])
    rows = [(1, "a", MOMENT), (2, None, MOMENT), (1, "b", MOMENT), (3, 0.5, MOMENT)]
    assert_reads(pd.MultiIndex.from_tuples(rows), rows)
    assert_reads(pd.MultiIndex.from_tuples(rows)[:1], rows[:1])


def test_scalars_are_the_keys_of_their_columns():
    stamps = pd.Series(pd.to_datetime([1, None, -1], unit="ns"))
    for series in (stamps, stamps.dt.tz_localize("UTC"), stamps - stamps[0]):
        assert_reads(series, list(series))


def test_weights():
    keys = pd.Series(["a", "b", "a"], index=[2, 1, 0])
    for dtype in ("Int8", "float32", "category", "object", "Sparse[int]"):
        assert fed(keys, pd.Series([1, 0, 3], dtype=dtype)) == fed({"a": 4})
    assert fed(keys, pd.Series([Decimal(1), 0, 3], dtype="category")) == fed({"a": 4})
    for dtype in ("Int8", "float32", "category", "object", "Sparse[float]"):
        assert_refused(
            ValueError, "position 1.*missing", keys, pd.Series([1, None, 3], dtype=dtype)
        )


def test_a_column_that_cannot_be_keyed_is_named_and_changes_nothing():
    assert_refused(TypeError, "position 5000.*list", pd.Series([1] * 5000 + [[]]))
    assert_refused(TypeError, "Period", pd.period_range("2024", periods=2, freq="M"))
    assert_refused(TypeError, "Interval", pd.cut(pd.Series([1, 2, 3]), 2))
    assert_refused(TypeError, "column 'z'.*complex", pd.DataFrame({"x": [1], "z": [1j]}))


def test_an_unused_category_need_not_be_a_key():
    assert_reads(pd.Categorical(["a"] * 3, categories=["a", frozenset()]), ["a"] * 3)


def test_pandas_works_without_pyarrow():
    code = """
import sys
sys.modules["pyarrow"] = None
import pandas as pd
from tests.readers.checks import assert_reads
frame = pd.DataFrame({"a": ["x", "y", None], "b": pd.Categorical(["u", "u", "v"]), "c": [1, 2, 3]})
assert_reads(frame, [("x", "u", 1), ("y", "u", 2), None])
print("read")
"""
    assert run_python(code).strip() == "read"
