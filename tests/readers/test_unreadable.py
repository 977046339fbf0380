"""What Python could iterate, but not as rows, is refused."""

import pytest

import streamsketch as ss
from tests.readers.checks import fed


class Sheet:
    """Iterates as pandas does."""

    columns = ("a", "b")

    def __getitem__(self, name):
        return [1, 2, 3]

    def __iter__(self):
        return iter(self.columns)


class Records(Sheet):
    def __iter__(self):
        return iter([(1, 2), (3, 4)])


class DataFrame(Records):
    pass


class Interchangeable(Records):
    def __dataframe__(self):
        raise NotImplementedError


@pytest.mark.parametrize("frame", [Sheet(), DataFrame(), Interchangeable()])
def test_a_frame_of_another_library(frame):
    for read in (
        ss.CountMin().update,
        ss.Reservoir().update,
        ss.CountMin().query,
        ss.hashing.SignHash().many,
        ss.profile,
        lambda frame: fed(frame, "a"),
        lambda frame: fed([1, 2], frame),
    ):
        with pytest.raises(TypeError, match="convert it to a pandas, Polars or pyarrow table"):
            read(frame)


def test_rows_that_know_their_columns_are_still_rows():
    assert fed(Records()) == fed([(1, 2), (3, 4)])


@pytest.mark.parametrize("kind", [ss.CountMin, ss.DistinctCounter, ss.Reservoir])
def test_another_sketch_is_for_merge(kind):
    with pytest.raises(TypeError, match="use merge"):
        kind().update(kind())


def test_a_library_too_old_for_arrow_is_named():
    table = type("Table", (), {"__module__": "pyarrow.lib", "__getitem__": lambda *_: 1})()
    with pytest.raises(TypeError, match="needs pyarrow 14 or later"):
        fed(table)
