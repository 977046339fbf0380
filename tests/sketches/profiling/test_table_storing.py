"""Table profiles as bytes, files and pickles."""

import copy
import datetime
import pickle
import random

import pytest

import streamsketch as ss
from tests.contract.test_storing import exercise
from tests.golden.tables import FOLDER, SETTINGS, TABLE
from tests.support import resealed

STORED = (FOLDER / "1.1.sketch").read_bytes()


def fresh():
    return ss.profile(TABLE, **SETTINGS)


def test_a_reopened_profile_is_whole(tmp_path):
    original = fresh()
    original.save(tmp_path / "profile")
    pickled = pickle.loads(pickle.dumps(original))
    for reopened in (ss.load(tmp_path / "profile"), pickled, copy.deepcopy(original)):
        assert type(reopened) is ss.TableProfile
        assert (reopened.skipped, reopened.quantiles) == (original.skipped, original.quantiles)
        assert repr(reopened) == repr(original)
        assert (reopened + ss.profile({"new": [1]}, **SETTINGS))["new"].missing == 60
    assert ss.from_bytes(ss.TableProfile().to_bytes()) == {}


def test_the_golden_files_open_and_the_table_still_gives_them():
    for table in (ss.from_bytes(STORED), pickle.loads((FOLDER / "1.1.pickle").read_bytes())):
        assert table.to_bytes() == STORED
        assert table.quantiles == fresh().quantiles
        assert (table + fresh()).quantiles["n"].total == 120
        # The wording of a reason is free to change.
        table.skipped = fresh().skipped
        assert table.to_bytes() == fresh().to_bytes()


def test_a_pickle_from_before_quantiles_opens_and_gets_none_of_some_rows():
    old = pickle.loads((FOLDER / "1.0.pickle").read_bytes())
    assert (old, list(old.skipped), old.quantiles) == (fresh(), ["tags"], {})
    assert old.to_columns()["median"] == [None] * 5
    assert "median" not in repr(old)
    later = ss.profile({"n": [1.5], "blank": [2.5], "new": [3.5]}, **SETTINGS)
    for both in (old + later, later + ss.from_bytes(old.to_bytes())):
        assert (both["n"].total, both["new"].missing) == (61, 60)
        # These two had no values before, so their quantiles are of all their values.
        assert set(both.quantiles) == {"blank", "new"}


def test_any_name_that_is_a_key_is_stored():
    names = ["", b"b", None, 2**70, 0.5, ("a", (None, 1)), datetime.date(2020, 1, 1), "\ud800"]
    table = ss.profile({name: [1] for name in names}, capacity=1)
    assert list(ss.from_bytes(table.to_bytes())) == names
    for name in (frozenset(), float("nan")):
        with pytest.raises(TypeError, match=r"column name.*pickle"):
            ss.profile({name: [1]}, capacity=1).to_bytes()


def test_the_memory_limit_is_for_all_columns_together():
    table = ss.profile({name: range(500) for name in range(20)}, capacity=64)
    stored = table.to_bytes()
    needed = sum(part.nbytes for part in [*table.values(), *table.quantiles.values()])
    assert ss.from_bytes(stored, max_nbytes=2 * needed) == table
    with pytest.raises(ss.CorruptSketchError, match="max_nbytes"):
        ss.from_bytes(stored, max_nbytes=needed // 4)


def test_broken_invariants_are_named():
    def stored(*names, **changes):
        table = ss.profile({name: ["x"] for name in names}, **{**SETTINGS, **changes})
        return table.to_bytes()

    # The header, the rows and the number of columns; and the number skipped and the checksum.
    start, end = stored("a", "b")[:10], bytes(5)
    column = stored("a")[10:-5]
    assert resealed(start + column + stored("b")[10:-5] + end) == stored("a", "b")
    nan = b"\2\x08" + bytes(6) + b"\xf8\x7f"
    for problem, columns in {
        "share a name": column + column,
        "capacity or seed": column + stored("b", seed=2)[10:-5],
        "NaN": column + nan + column[3:],
        "out of range": column + b"\4\1b\x09" + column[4:],
        "left over": column + stored("b")[10:-5] + b"\0",
    }.items():
        with pytest.raises(ss.CorruptSketchError, match=problem):
            ss.from_bytes(resealed(start + columns + end))


def test_damage_behind_a_repaired_checksum():
    rng, loaded = random.Random(0), []
    for size in range(12, len(STORED), 37):
        assert not exercise(resealed(STORED[:size]))
    small = ss.profile({"day": TABLE["day"][:2], "tags": [[]]}, capacity=1)
    small.skipped["tags"] = "lists"
    for _ in range(80):
        damaged = bytearray(small.to_bytes())
        damaged[rng.randrange(8, len(damaged))] = rng.choice([0, 1, 127, 128, rng.randrange(256)])
        loaded.append(exercise(resealed(damaged)))
    assert 0 < sum(loaded) < len(loaded)
