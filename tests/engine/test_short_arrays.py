"""A short NumPy array takes a path of its own, which must not show."""

import numpy as np
import pytest

import streamsketch as ss
from tests.catalog import ALL
from tests.support import INT64_MAX

ARRAYS = [
    np.arange(20, dtype=np.int16)[::-2],
    np.array([2**64 - 1, 3], np.uint64),
    np.array([1.5, np.nan, 2], np.float16),
    np.array([1.5, 2], np.longdouble),
    np.array([1, 2], ">i4"),
    np.array([True, False]),
    np.array([], np.int64),
    np.array(["a", "é", ""]),
    np.array([b"a", b"\0b"]),
    np.array([1, 2], object),
    np.array([1, "a"], object),
    np.array(["a", "x" * 17]),
    np.array([0, 1], "M8[D]"),
    np.array([0, 1], "M8[M]"),
    np.array([0, 1], "M8[s]"),
    np.array([0, 1], "M8[ns]"),
    np.array([0, 2**40], "M8[D]"),
]


def outcome(sketch, array, workers):
    try:
        sketch.update(array, workers=workers)
    except (TypeError, ValueError) as error:
        return type(error), str(error).partition(":")[0], sketch.to_bytes()
    return None, sketch.to_bytes()


@pytest.mark.parametrize("case", ALL, ids=lambda case: case.name)
def test_it_counts_and_fails_as_the_usual_path_does(case):
    # Two workers rule the short path out, and are not started for so few keys.
    for array in ARRAYS:
        assert outcome(case.make(), array, 1) == outcome(case.make(), array, 2), array


@pytest.mark.parametrize("keys", [[1, 2], ["a", "b"]])
def test_an_overflow_changes_nothing(keys):
    sketch = ss.CountMin()
    sketch.add(0, INT64_MAX - 1)
    with pytest.raises(OverflowError):
        sketch.update(np.array(keys))
    assert sketch.total == INT64_MAX - 1
