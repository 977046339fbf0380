"""`profile` of whole tables."""

import pickle
import sys
import tracemalloc
from collections.abc import Mapping

import numpy as np
import pytest

import streamsketch as ss

COLUMNS = {"id": [1, 2, 3, 4], "city": ["Oslo", None, "Oslo", "Lima"], "tags": [[1], [], [], []]}


def opened(library):
    if library == "dict":
        return COLUMNS
    if library == "batches":
        return ({name: rows[i : i + 2] for name, rows in COLUMNS.items()} for i in (0, 2))
    module = pytest.importorskip(library)
    if library in ("pandas", "polars"):
        return module.DataFrame(COLUMNS)
    table = pytest.importorskip("pyarrow").table(COLUMNS)
    return module.from_arrow(table) if library == "duckdb" else table.to_reader(max_chunksize=1)


@pytest.mark.parametrize("library", ["dict", "batches", "pandas", "polars", "pyarrow", "duckdb"])
def test_every_column_is_profiled_or_reported(library):
    result = ss.profile(opened(library), capacity=8, seed=3)
    assert isinstance(result, Mapping)
    assert list(result) == ["id", "city"]
    for name, found in result.items():
        expected = ss.Profile(8, seed=3)
        expected.update(COLUMNS[name])
        assert found == expected
    assert list(result.skipped) == ["tags"]
    assert "tags" not in result
    with pytest.raises(KeyError, match=r"skipped.*list"):
        result["tags"]
    assert pickle.loads(pickle.dumps(result)) == result


def test_a_column_that_fails_late_is_dropped_whole():
    result = ss.profile([{"a": [1], "b": [1]}, {"a": [{}], "b": [2]}, {"a": [3], "b": [3]}])
    assert (list(result), result["b"].total, list(result.skipped)) == (["b"], 3, ["a"])


def test_repeated_names_are_told_apart():
    frame = pytest.importorskip("pandas").DataFrame([[1, 2, 3]], columns=["a", "a", "a.1"])
    tops = {name: found.most_common()[0][0] for name, found in ss.profile(frame).items()}
    assert tops == {"a": 1, "a.2": 2, "a.1": 3}


def test_one_seed_is_drawn_for_all_columns():
    result = ss.profile({"a": [1, 2], "b": [2, 2]}, seed=None)
    assert result["a"].join_size(result["b"]) == 2


def test_the_text_table():
    result = ss.profile({"city": COLUMNS["city"], "none": [None], "x": np.array([1j])})
    assert str(result).splitlines()[:3] == [
        "column  count  missing  distinct  entropy, bits  most common",
        "city        3        1         2           0.92  'Oslo' (2), 'Lima' (1)",
        "none        0        1         0           0.00",
    ]
    assert str(result).splitlines()[3].startswith("skipped x: ")
    assert str(ss.profile({"id": np.arange(50_000)})).endswith("none stands out")


def test_keys_and_names_are_escaped():
    nasty = "<b>\x1b[2J\n$\ud800"
    result = ss.profile({nasty: [nasty, (10**5000,), "x" * 999], (nasty, 1): [[]]})
    lines, page = str(result).splitlines(), result._repr_html_()
    assert len(lines) == 3
    assert all(line.isprintable() and len(line) < 250 for line in lines)
    assert "<b>" not in page
    assert page.count("&lt;b&gt;") == 3
    assert page.encode()


def test_memory_does_not_grow_with_the_stream():
    def peak(batches):
        tracemalloc.start()
        try:
            ss.profile({"id": np.arange(i * 50_000, (i + 1) * 50_000)} for i in range(batches))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)
    assert peak(30) < 1.05 * peak(3)


def test_progress(capsys, monkeypatch):
    pytest.importorskip("tqdm")
    ss.profile(COLUMNS)
    assert capsys.readouterr() == ("", "")
    ss.profile(COLUMNS, progress=True)
    assert "100%" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match=r"streamsketch\[progress\]"):
        ss.profile(COLUMNS, progress=True)


def test_one_column_is_not_a_table():
    with pytest.raises(TypeError, match="expected a table"):
        ss.profile([1, 2, 3])
