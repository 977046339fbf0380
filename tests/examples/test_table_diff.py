"""examples/table_diff.py runs, and what it prints is true."""

import datetime
import re
import runpy
import sys

import pytest

from tests.support import ROOT

pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")

DAY = datetime.date(2024, 2, 29)
TABLE = {"id": [1, 2, 3], "name": ["Ada", None, "Bo"], "day": [DAY, DAY, None]}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(*arguments):
        command = ["table_diff.py"]
        for argument in arguments:
            if isinstance(argument, dict):
                command.append(str(tmp_path / f"{len(command)}.parquet"))
                pq.write_table(pa.table(argument), command[-1])
            else:
                command.append(str(argument))
        monkeypatch.setattr(sys, "argv", command)
        runpy.run_path(ROOT / "examples" / "table_diff.py", run_name="__main__")
        return capsys.readouterr().out.splitlines()

    return run


def test_the_generated_tables(run):
    assert run() == [
        "changed id=7: city NULL -> 'Tromsø'",
        "changed id=18: joined 2020-01-19 -> NULL, credit 4.5 -> 99.5",
        "removed id=35, city=NULL, joined=2020-02-05, credit=NULL",
        "added   id=200000, city='Malmö', joined=2020-01-02, credit=NULL",
    ]


def test_the_order_of_rows_and_columns_and_a_stored_index_do_not_count(run):
    turned = {name: values[::-1] for name, values in reversed(TABLE.items())}
    assert run(TABLE, {**turned, "__index_level_0__": [7, 8, 9]}) == [
        "The tables have the same rows."
    ]


def test_repeated_rows_in_one_column_without_a_key(run):
    assert run({"tag": ["a", None]}, {"tag": ["a", "a", "a"]}) == [
        "added   tag='a' (2 times)",
        "removed tag=NULL",
    ]


def test_many_differences_give_a_count_and_a_sample(run):
    heading, *rows = run({"id": range(3000)}, {"id": range(1000, 3000)}, "--most", 100)
    assert 900 < int(re.search(r"[\d,]+", heading)[0].replace(",", "")) < 1100
    assert len(set(rows)) == 10
    assert all(re.fullmatch(r"removed id=\d{1,3}", row) for row in rows)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((TABLE, {"id": [1]}), "only one of the tables has day, name"),
        ((TABLE, TABLE, "--key", "ID"), "no column ID, only id, name, day"),
        ((TABLE, {**TABLE, "id": [4, 5, 6]}, "--max-key-bytes", 8), "max_key_bytes=26 would"),
        ((TABLE, __file__), "is not Parquet"),
    ],
)
def test_bad_input(run, capsys, arguments, message):
    with pytest.raises(SystemExit):
        run(*arguments)
    assert message in capsys.readouterr().err
