import re
import runpy
import sys

import pytest

from tests.support import ROOT

duckdb = pytest.importorskip("duckdb")

# TPC-H in small: every part has four suppliers, and every line item is one of those pairs.
TABLES = {
    "customer": "select range c_custkey from range(1500)",
    "orders": "select range % 1000 o_custkey from range(15000)",
    "partsupp": "select range // 4 ps_partkey, range % 100 ps_suppkey from range(8000)",
    "lineitem": "select range::int % 8000 // 4 l_partkey, range % 100 l_suppkey from range(60000)",
}


def run_example(monkeypatch, folder):
    monkeypatch.setattr(sys, "argv", ["join_size.py", str(folder)])
    runpy.run_path(str(ROOT / "examples" / "join_size.py"), run_name="__main__")


def test_estimates_lie_beside_the_exact_sizes(tmp_path, monkeypatch, capsys):
    for name, query in TABLES.items():
        duckdb.sql(query).write_parquet(str(tmp_path / f"{name}.parquet"))
    run_example(monkeypatch, tmp_path)
    printed = capsys.readouterr().out.replace(",", "")
    rows = re.findall(r"estimate +(\d+) +\(95%: (\d+) to (\d+)\)\s+exact +(\d+)", printed)
    assert [int(row[-1]) for row in rows] == [15_000, 240_000, 60_000]
    for estimate, lower, upper, exact in (map(int, row) for row in rows):
        assert estimate == pytest.approx(exact, rel=0.02)
        assert 0.95 * exact < lower <= exact <= upper < 1.05 * exact


def test_absent_files_are_explained(tmp_path, monkeypatch, capsys):
    with pytest.raises(SystemExit):
        run_example(monkeypatch, tmp_path)
    assert "tpchgen-cli" in capsys.readouterr().err
