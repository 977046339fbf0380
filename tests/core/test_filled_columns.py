"""`Column.keeping_missing`: hashes, records and values must all agree on where NULL stands."""

import datetime
import decimal

import numpy as np
import pytest

import streamsketch as ss
from streamsketch._core.null import NULL
from streamsketch._readers.sources import open_source

pa = pytest.importorskip("pyarrow")
pd = pytest.importorskip("pandas")

DAY = datetime.date(2024, 2, 29)
NESTED = [{"a": 1, "b": {"c": None}}, None, {"a": None, "b": None}, {"a": 2, "b": {"c": "x"}}]
FILLED = [(1, (NULL,)), NULL, (NULL, NULL), (2, ("x",))]
PAIRS = [(1, None), None, (2, "b"), ((None,), 3)]
FILLED_PAIRS = [(1, NULL), NULL, (2, "b"), ((NULL,), 3)]
MARKERS = [None, np.nan, np.float32("nan"), pd.NA, pd.NaT, np.datetime64("NaT", "s")]
# Enough rows for whole groups of eight and a remainder.
REPEATS = 11


def runs_of(values):
    return pa.RunEndEncodedArray.from_arrays(np.arange(1, len(values) + 1), values)


CASES = {
    "integers": (np.array, [1, 2], [1, 2]),
    "floats": (np.array, [1.5, np.nan, 2.0], [1.5, NULL, 2]),
    "masked": (lambda rows: np.ma.masked_equal(rows, 7), [1, 7], [1, NULL]),
    "dates": (lambda rows: np.array(rows, "M8[D]"), [DAY, None], [DAY, NULL]),
    "objects": (pd.Series, [*MARKERS, decimal.Decimal("nan"), "a"], [NULL] * 7 + ["a"]),
    "tuples": (pd.Series, PAIRS, FILLED_PAIRS),
    "categories": (pd.Categorical, ["a", None], ["a", NULL]),
    "categories of tuples": (lambda rows: pd.Series(rows).astype("category"), PAIRS, FILLED_PAIRS),
    "text": (pa.array, ["a", None, ""], ["a", NULL, ""]),
    "nulls": (pa.array, [None], [NULL]),
    "structs": (pa.array, NESTED, FILLED),
    "chunks": (
        lambda rows: pa.chunked_array([pa.array(rows)[:5], pa.array(rows)[5:]]),
        NESTED,
        FILLED,
    ),
    "runs of structs": (lambda rows: runs_of(pa.array(rows)), NESTED, FILLED),
    "frame": (pd.DataFrame, [(1.5, None), (None, DAY)], [(1.5, NULL), (NULL, DAY)]),
}


def filled(container):
    with open_source(container, "keys", "add") as source:
        return next(source.batches).keeping_missing()


@pytest.mark.parametrize("case", CASES)
def test_each_missing_value_is_read_as_null(case):
    make, rows, expected = CASES[case]
    column, expected = filled(make(rows * REPEATS)), expected * REPEATS
    assert column.values(0, column.length) == expected
    # CountMin reads hashes alone, and MisraGries records too.
    for name in ("CountMin", "MisraGries"):
        sketch, reference = getattr(ss, name)(), getattr(ss.reference, name)()
        sketch.update(column)
        reference.update(expected)
        assert sketch.total == column.length
        assert sketch.to_bytes() == reference.to_bytes()


@pytest.mark.parametrize("weights", [pa.array([1, None]), np.array([1, None])])
def test_a_missing_weight_stays_missing(weights):
    with pytest.raises(ValueError, match="position 1: a weight is missing"):
        ss.CountMin().update(["a", "b"], filled(weights))
