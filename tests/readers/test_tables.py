import pathlib

import numpy as np
import pytest

from streamsketch._readers.tables import open_table
from tests.readers.checks import fed, values_of
from tests.readers.producer import Layout, ManyArrays, integers

DATA = {"n": [1, 2, 1], "odd": [[1], [2], [3]], "word": ["a", "b", "a"]}


def arrow_table():
    pa = pytest.importorskip("pyarrow")
    return pa.concat_tables([pa.table(DATA)[:1], pa.table(DATA)[1:]])


def structured():
    rows = list(zip(*DATA.values(), strict=True))
    return np.array(rows, [("n", "i2"), ("odd", "i2", (1,)), ("word", "U1")])


def duckdb_relation():
    query = "from (values (1, [1], 'a'), (2, [2], 'b'), (1, [3], 'a')) t(n, odd, word)"
    return pytest.importorskip("duckdb").sql(query)


WHOLE = {
    "pandas": lambda: pytest.importorskip("pandas").DataFrame({**DATA, "odd": [1j] * 3}),
    "polars": lambda: pytest.importorskip("polars").DataFrame(DATA),
    "pyarrow": arrow_table,
    "structured": structured,
    "mapping": lambda: {"n": np.array(DATA["n"]), "odd": np.ones(3, complex), "word": iter("aba")},
}
STREAMED = {
    "reader": lambda: arrow_table().to_reader(),
    "batches": lambda: iter(arrow_table().to_batches()),
    "lazy": lambda: pytest.importorskip("polars").LazyFrame(DATA),
    "duckdb": duckdb_relation,
    "arrays": lambda: [structured()[:2], structured()[2:]],
}


@pytest.mark.parametrize("name", [*WHOLE, *STREAMED])
def test_each_column_comes_by_name_or_as_its_error(name):
    found, rows = {"n": [], "word": []}, 0
    with open_table({**WHOLE, **STREAMED}[name]()) as table:
        assert table.rows == (3 if name in WHOLE else None)
        for batch in table.batches:
            columns = dict(batch.columns)
            assert list(columns) == list(DATA)
            assert isinstance(columns.pop("odd"), TypeError)
            for label, column in columns.items():
                found[label] += values_of(column)
            rows += batch.rows
    assert (found, rows) == ({"n": DATA["n"], "word": DATA["word"]}, 3)


def test_an_empty_stream_still_names_its_columns():
    with open_table(arrow_table().schema.empty_table().to_reader()) as table:
        assert {name for batch in table.batches for name, _ in batch.columns} == set(DATA)


def test_a_column_outlives_its_stream_and_serves_any_seed():
    codes = Layout("c", 3, (None, b"\1\0\1"), dictionary=integers([5, 6]))
    stream = ManyArrays(*[Layout("+s", 3, (None,), children=(codes,))] * 4)
    with open_table(stream) as table:
        ((_, column),) = next(table.batches).columns
    for seed in (1, 2, 1):
        assert fed(column, seed=seed) == fed([6, 5, 6], seed=seed)
    del column, table
    assert stream.unreleased == 0


@pytest.mark.parametrize(
    "value", [7, "text", None, [1, 2], np.arange(3), ManyArrays(integers([1])), [{"a": 1}]]
)
def test_what_is_not_a_table_is_refused(value):
    with pytest.raises(TypeError, match="column"), open_table(value) as table:
        list(table.batches)


@pytest.mark.parametrize("name", [*WHOLE, *STREAMED])
def test_named_columns_come_in_order_and_no_other_is_read(name):
    found = []
    with open_table({**WHOLE, **STREAMED}[name](), ["word", "n", "word"]) as table:
        for batch in table.batches:
            assert [label for label, _ in batch.columns] == ["word", "n", "word"]
            assert {column.length for _, column in batch.columns} == {batch.rows}
            found += zip(*(values_of(column) for _, column in batch.columns), strict=True)
    assert found == [("a", 1, "a"), ("b", 2, "b"), ("a", 1, "a")]


@pytest.mark.parametrize("name", [*WHOLE, *STREAMED])
def test_a_named_column_that_is_absent_or_unreadable_raises(name):
    make = {**WHOLE, **STREAMED}[name]
    with pytest.raises(KeyError) as caught, open_table(make(), ["n", "Word"]) as table:
        list(table.batches)
    assert isinstance(caught.value, ValueError)
    assert str(caught.value) == "no column is named 'Word'; the table has 'n', 'odd', 'word'"
    with pytest.raises(TypeError, match="'odd'"), open_table(make(), ["odd"]) as table:
        list(table.batches)


def rows_of(table, names):
    with open_table(table, names) as opened:
        batches = [[values_of(column) for _, column in batch.columns] for batch in opened.batches]
    return [row for columns in batches for row in zip(*columns, strict=True)]


def test_a_query_does_not_compute_the_columns_that_were_not_named():
    pl, duckdb = pytest.importorskip("polars"), pytest.importorskip("duckdb")
    query = pl.LazyFrame({"a": ["x"]}).with_columns(bad=pl.col("a").cast(pl.Int8))
    assert rows_of(query, ["a"]) == [("x",)]
    assert rows_of(pl.LazyFrame({"^a.*$": ["x"], "ab": ["y"]}), ["^a.*$"]) == [("x",)]
    relation = duckdb.sql("""select error('no') as bad, 1 as "a.b", 2 as "x""y" """)
    assert rows_of(relation, ['x"y', "a.b"]) == [(2, 1)]


def test_a_dataset_does_not_read_the_columns_that_were_not_named(tmp_path):
    pa, datasets = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.dataset")
    (tmp_path / "rows.csv").write_text("a.b,bad\n1,x\n")
    schema = pa.schema({"a.b": pa.int64(), "bad": pa.int64()})
    assert rows_of(datasets.dataset(tmp_path, schema, "csv"), ["a.b"]) == [(1,)]


def test_a_repeated_name_is_ambiguous():
    frame = pytest.importorskip("pandas").DataFrame([[1, 2, 3]], columns=["a", "a", "b"])
    assert rows_of(frame, ["b"]) == [(3,)]
    with pytest.raises(KeyError, match="2 columns are named 'a'"):
        rows_of(frame, ["a"])


def test_named_columns_must_be_of_one_length():
    assert rows_of({"a": [1], "b": range(1), "c": [1, 2], "d": 7}, ["a", "b"]) == [(1, 0)]
    with pytest.raises(ValueError, match="'a' has 1, 'c' has 2"):
        rows_of({"a": [1], "c": np.arange(2)}, ["a", "c"])


@pytest.mark.parametrize("names", [None, ["n"]])
def test_a_mapping_is_no_column(names):
    with pytest.raises(TypeError, match=r"'n' is a mapping.*to_dict"):
        rows_of({"n": {0: 10, 1: 20}}, names)


@pytest.mark.parametrize("path", ["visits.csv", pathlib.Path("visits.parquet"), ["a.csv"]])
def test_a_path_is_told_how_to_become_a_table(path):
    with pytest.raises(TypeError, match=r"pl\.scan_csv, pl\.scan_parquet"):
        rows_of(path, None)
