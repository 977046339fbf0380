"""One logical column gives the same bytes from every library."""

import datetime as dt
import functools
import uuid
from decimal import Decimal

import numpy as np
import pytest

import streamsketch as ss
from streamsketch._readers.sources import open_source
from tests.readers.checks import assert_reads, assert_refused, fed
from tests.support import run_python

MOMENT = dt.datetime(1969, 7, 20, 20, 17, 40, 250_000)
ID = uuid.UUID("f81d4fae-7dec-11d0-a765-00a0c91e6bf6")

# By DuckDB's name for the type.
LOGICAL = {
    "bigint": [-1, None, 2**40],
    "double": [0.1, None, 3.0],
    "boolean": [True, None, False],
    "varchar": ["a", None, "a key too long for a view"],
    "blob": [b"a", None, b"\xff"],
    "date": [MOMENT.date(), None],
    "timestamp": [MOMENT, None],
    "timestamptz": [MOMENT.replace(tzinfo=dt.UTC), None],
    "interval": [dt.timedelta(days=45, microseconds=1), None, dt.timedelta(seconds=-1)],
    "decimal(12, 3)": [Decimal("0.1"), None, Decimal("-2.5"), Decimal(7)],
    "uuid": [ID, None],
}


@functools.cache
def lasting_connection(**config):
    # In older releases, a relation does not keep its connection open.
    return pytest.importorskip("duckdb").connect(config={"threads": 1, **config})


def relation(kind, values, **config):
    connection = lasting_connection(**config)
    connection.execute(f"create or replace table t (x {kind})")
    connection.executemany("insert into t values (?)", [[value] for value in values])
    return connection.table("t")


def arrow_array(values):
    # pyarrow first took UUIDs for a type of their own in version 18.
    return pytest.importorskip("pyarrow", minversion="18" if ID in values else "14").array(values)


def arrow_chunks(values):
    array = arrow_array(values)
    return pytest.importorskip("pyarrow").chunked_array([array[:1], array[1:]])


MAKERS = {
    "numpy": lambda _, values: np.array(values, object),
    "pandas": lambda _, values: pytest.importorskip("pandas").Series(values),
    "nullable": lambda _, values: pytest.importorskip("pandas").array(values),
    "categorical": lambda _, values: pytest.importorskip("pandas").Categorical(values),
    "polars": lambda _, values: pytest.importorskip("polars").Series(values),
    "pyarrow": lambda _, values: arrow_array(values),
    "chunked": lambda _, values: arrow_chunks(values),
    "duckdb": relation,
    "lossless": lambda kind, values: relation(kind, values, arrow_lossless_conversion=True),
}


@pytest.fixture
def pl():
    return pytest.importorskip("polars")


@pytest.fixture
def connection():
    with pytest.importorskip("duckdb").connect(config={"threads": 1}) as opened:
        yield opened


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
@pytest.mark.parametrize("kind", LOGICAL)
def test_one_logical_column(make, kind):
    assert_reads(make(kind, LOGICAL[kind] * 2), LOGICAL[kind] * 2)


def test_polars_types_of_its_own(pl):
    words = ["b", None, "a", "b"]
    assert_reads(pl.Series(words, dtype=pl.Categorical), words)
    assert_reads(pl.Series(words, dtype=pl.Enum(["a", "b", "c"])), words)
    assert_reads(pl.Series([None, None]), [None, None])


def test_polars_wide_integers():
    pl = pytest.importorskip("polars", minversion="1.34")
    wide = [-(2**127), -1, None, 2**63, 2**127 - 1]
    assert_reads(pl.Series(wide, dtype=pl.Int128), wide)
    wide = [5, 2**63, 2**128 - 1]
    assert_reads(pl.Series(wide, dtype=pl.UInt128), wide)


def test_polars_frames_structs_and_chunks(pl):
    frame = pl.DataFrame({"a": [1, None, 3], "b": ["x", "y", "z"]})
    frame = pl.concat([frame, frame], rechunk=False)[2:]
    assert_reads(frame, frame.rows())
    assert_reads(frame.to_struct(), frame.rows())
    assert_reads(frame.select("b"), frame["b"].to_list())
    assert_reads(frame.select("b").to_struct(), frame.select("b").rows())
    assert_refused(TypeError, "'c'.*list", frame.with_columns(c=pl.concat_list("a")))


def test_polars_objects_are_values_not_addresses(pl):
    frame = pl.DataFrame({"id": pl.Series([ID, "a"], dtype=pl.Object), "n": [1, 2]})
    assert_reads(frame, [(ID, 1), ("a", 2)])
    assert_refused(TypeError, r"collect\(\)", frame.lazy())


def test_a_lazy_frame_is_a_stream(pl):
    query = pl.LazyFrame({"a": range(10)}).filter(pl.col("a") > 6)
    assert_reads(query, [7, 8, 9])
    with pytest.raises((OSError, ValueError, pl.exceptions.PolarsError), match="conversion"):
        fed(pl.LazyFrame({"a": ["x"]}).cast(pl.Int8))


def test_duckdb_types_of_its_own(connection):
    row = f"-(2::hugeint << 99), 'b'::enum('a', 'b'), {{'id': '{ID}'::uuid}}, (1::uhugeint << 99)"
    for lossless in (False, True):
        connection.execute(f"set arrow_lossless_conversion = {lossless}")
        assert_reads(connection.sql(f"select {row}"), [(-(2**100), "b", (ID,), 2**99)])
    assert_refused(TypeError, "months", connection.sql("select interval 1 month"))


@pytest.mark.parametrize("lossless", [False, True])
def test_duckdb_types_that_arrow_would_disguise(connection, lossless):
    connection.execute(f"set arrow_lossless_conversion = {lossless}")
    large = f"'{2**128 - 2}'::uhugeint"
    query = connection.sql(f"select {large}, {{'a': {large}}}, row(1, '{ID}'::uuid)")
    assert_reads(query, [(2**128 - 2, (2**128 - 2,), (1, ID))])
    for value in ("'101'::bit", "{'a': '101'::bit}", "'12:00:00+02'::timetz"):
        assert_refused(TypeError, "opaque", connection.sql(f"select {value}"))
        assert list(ss.profile(connection.sql(f"select {value} as x")).skipped) == ["x"]


def test_a_variant_is_not_its_encoding():
    pa = pytest.importorskip("pyarrow")
    query = pytest.importorskip("duckdb", minversion="2").sql("select 1::variant as v")
    assert_refused(TypeError, "'v'.*variant", query)
    assert_refused(TypeError, "'v'.*variant", pa.table(query))


def test_narwhals_is_read_as_what_it_wraps(pl):
    narwhals, pd = pytest.importorskip("narwhals"), pytest.importorskip("pandas")
    assert_reads(narwhals.from_native(pd.DataFrame({"a": [5, 6]}, index=["x", "y"])), [5, 6])
    assert_reads(narwhals.from_native(pl.DataFrame([pl.Series([ID], dtype=pl.Object)])), [ID])


def test_the_stored_pandas_index_is_a_column_like_any_other():
    pa, pd = pytest.importorskip("pyarrow"), pytest.importorskip("pandas")
    table = pa.table(pd.DataFrame({"a": [5, 6]}, index=["x", "y"]))
    assert_reads(table, [(5, "x"), (6, "y")])
    assert_reads(table["a"], [5, 6])


def test_a_relation_is_a_stream_that_frees_its_connection(connection):
    pytest.importorskip("duckdb", minversion="2", reason="older releases hold the whole result")
    failing_late = connection.sql("select if(range < 5e6, range, error('far')) from range(6000000)")
    with open_source(failing_late, "keys", "") as source:
        assert source.length is None
        assert next(iter(source)) == 0
    with pytest.raises(TypeError, match="list") as held:
        fed(connection.sql("select [range] from range(10000000)"))
    assert connection.sql("select 1").fetchall() == [(1,)], held


def test_nothing_optional_is_imported():
    code = """
import sys, numpy, streamsketch as ss
from tests.readers.producer import OneArray, integers
for keys in ([1], numpy.arange(3), iter([1]), OneArray(integers([1]))):
    ss.CountMin().update(keys)
print(*sys.modules)
"""
    optional = {"dask", "duckdb", "matplotlib", "pandas", "polars", "pyarrow", "scipy", "tqdm"}
    assert not optional & set(run_python(code).split())
