import numpy as np
import pytest

from streamsketch._readers.tables import open_table
from tests.readers.checks import fed, values_of
from tests.readers.producer import Layout, ManyArrays, integers

DATA = {"n": [1, 2, 1], "odd": [[1], [2], [3]], "word": ["a", "b", "a"]}


def arrow_table():
    pa = pytest.importorskip("pyarrow", minversion="20")
    return pa.concat_tables([pa.table(DATA)[:1], pa.table(DATA)[1:]])


def structured():
    rows = list(zip(*DATA.values(), strict=True))
    return np.array(rows, [("n", "i2"), ("odd", "i2", (1,)), ("word", "U1")])


def duckdb_relation():
    query = "from (values (1, [1], 'a'), (2, [2], 'b'), (1, [3], 'a')) t(n, odd, word)"
    return pytest.importorskip("duckdb").connect().sql(query)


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
    "lazy": lambda: WHOLE["polars"]().lazy(),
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
