"""The corners of the Arrow C interfaces, and data that breaks them. None of it needs pyarrow."""

import errno
import gc
from dataclasses import replace

import numpy as np
import pytest

import streamsketch as ss
from tests.instruction_sets import other_instruction_sets
from tests.readers.checks import assert_reads, assert_refused, fed, kept, values_of
from tests.readers.producer import (
    Layout,
    ManyArrays,
    OneArray,
    bitmap,
    integers,
    strings,
    view,
    views,
)
from tests.support import run_python

PAYLOADS = [bytes(range(65, 65 + size)) for size in (*range(41), *range(18, -1, -1))]
STRING_FORMATS = ["u", "U", "vu", "z", "Z", "vz"]


def texts(payloads, code):
    return views(payloads, code, b"?") if code.startswith("v") else strings(payloads, code)


def coded(codes, entries, valid=None):
    buffers = (valid and bitmap(valid), np.array(codes, np.int8))
    return Layout("c", len(codes), buffers, -1, dictionary=entries)


@pytest.fixture
def no_collector():
    """Releases must not wait for the cycle collector."""
    gc.disable()
    yield
    gc.enable()


@pytest.mark.parametrize("code", STRING_FORMATS)
@pytest.mark.parametrize("padding", [0, 3])
def test_strings_of_every_size_are_read_within_their_buffers(code, padding):
    for payloads in (PAYLOADS, PAYLOADS[:17], PAYLOADS[:5], [b"a"] * 70):
        expected = payloads if code[-1] in "zZ" else [payload.decode() for payload in payloads]
        assert_reads(OneArray(texts(payloads, code), padding=padding), expected)


@other_instruction_sets
def test_the_string_loops_of_each_instruction_set_agree(simd):
    code = """
import streamsketch as ss
from tests.readers import test_arrow_layouts as tests
for code in tests.STRING_FORMATS:
    tests.test_strings_of_every_size_are_read_within_their_buffers(code, 0)
tests.test_offsets_out_of_range_are_refused()
print(ss.simd())
"""
    assert run_python(code, STREAMSKETCH_SIMD=simd).strip() == simd


@pytest.mark.parametrize("offset", range(10))
def test_validity_and_booleans_start_at_any_bit(offset):
    valid, truth = np.random.default_rng(offset).random((2, 2104)) < 0.6
    layout = Layout("b", 2104 - offset, (bitmap(valid), bitmap(truth)), -1, offset)
    expected = [bool(t) if v else None for t, v in zip(truth, valid, strict=True)]
    assert_reads(OneArray(layout), expected[offset:])


def test_unaligned_numbers():
    assert_reads(OneArray(integers([1, -2, 2**62]), padding=1), [1, -2, 2**62])
    wide = Layout("d:20,1", 1, (None, (-(10**19) - 1).to_bytes(16, "little", signed=True)))
    assert str(values_of(OneArray(wide, padding=1))[0]) == "-1000000000000000000.1"


def test_the_null_count_decides_whether_validity_is_read():
    assert_reads(OneArray(integers([1, 2], nulls=-1)), [1, 2])
    assert_reads(OneArray(Layout("c", 2, (b"\0", b"\1\2"))), [1, 2])
    assert_reads(OneArray(Layout("c", 2, (b"\2", b"\1\2"), -1)), [None, 2])


def test_buffers_of_no_bytes_may_be_absent():
    for code, count in [("l", 2), ("b", 2), ("u", 3), ("vu", 3), ("d:5,2", 2), ("+s", 1)]:
        assert_reads(OneArray(Layout(code, 0, (None,) * count)), [])
    assert_reads(OneArray(Layout("u", 2, (None, bytes(12), None))), ["", ""])
    assert_reads(OneArray(Layout("w:0", 2, (None, None))), [b"", b""])
    assert_reads(OneArray(Layout("n", 2, (), 2)), [None, None])
    assert_reads(OneArray(coded([0, 9], Layout("u", 0, (None,) * 3), [0, 0])), [None, None])


def test_a_struct_adds_its_offset_and_validity_to_those_of_its_fields():
    numbers = Layout("c", 4, (bitmap([1, 1, 1, 1, 0]), bytes(range(5))), 1, offset=1)
    letters = strings([b"a", b"b", b"c", b"d", b"e"])
    both = Layout("+s", 3, (bitmap([1, 1, 0, 1]),), 1, 1, (numbers, letters))
    assert values_of(OneArray(both)) == [(2, "b"), None, (None, "d")]
    assert_reads(OneArray(both), [(2, "b"), None, None])
    assert_reads(OneArray(replace(both, children=(letters,))), ["b", None, "d"])


def test_garbage_under_a_null_is_ignored():
    valid = bitmap([1, 0, 0, 1])
    rows = views([b"a"]).buffers[1]
    garbage = rows + view(99, 7, 5) + view(-1, -1, -1) + rows
    assert_reads(OneArray(Layout("vu", 4, (valid, garbage, None), 2)), ["a", None, None, "a"])
    broken = strings([b"a", b"\xff", b"\xc3", b"a"])
    assert_reads(
        OneArray(replace(broken, buffers=(valid, *broken.buffers[1:]), nulls=2)),
        ["a", None, None, "a"],
    )
    assert_reads(OneArray(coded([0, -5, 100], integers([7]), [1, 0, 0])), [7, None, None])


def assert_malformed(layout, position):
    for sketch in (fed([1]), ss.MisraGries(8)):
        assert_refused(
            ValueError, f"position {position}.*malformed", OneArray(layout), None, sketch
        )
    with pytest.raises(ValueError, match="malformed"):
        fed([1]).query(OneArray(layout))
    with pytest.raises(ValueError, match="malformed"):
        values_of(OneArray(layout))


def test_offsets_out_of_range_are_refused():
    for code in "uU":
        good = strings([b"abcd"] * 20, code)
        for bad in (-1, 2, 81, 2**31 - 1, np.iinfo(good.buffers[1].dtype).min):
            offsets = good.buffers[1].copy()
            offsets[6] = bad
            assert_malformed(replace(good, buffers=(None, offsets, good.buffers[2])), 5)


def test_views_and_codes_out_of_range_are_refused():
    _, rows, *data = views([b"x" * 20] * 4).buffers
    for bad in [(20, 4, 0), (20, -1, 0), (20, 0, 2), (20, 0, -1), (-1, 0, 0), (2**31 - 1, 0, 0)]:
        assert_malformed(Layout("vu", 8, (None, rows + view(*bad) * 4, *data)), 4)
    for bad in (-1, 2):
        assert_malformed(coded([0, 1, bad], integers([5, 6])), 2)
    runs = Layout("+r", 4, (), children=(integers([1, 3]), integers([5, 6])))
    assert_malformed(runs, 3)
    assert_refused(ValueError, "malformed", [1], OneArray(coded([3], integers([5]))))


@pytest.mark.parametrize("code", ["u", "vu"])
@pytest.mark.parametrize(
    "bad",
    [b"\x80", b"\xc0\x80", b"\xe0\x9f\xbf", b"\xf0\x8f\xbf\xbf", b"\xf4\x90\x80\x80", b"\xe2\x82"],
)
def test_invalid_utf8_is_never_kept(code, bad):
    for size in (2, 5000):
        keys = OneArray(texts([b"fine", b"x" * 9 + bad], code))
        assert_refused(ValueError, "position 1.*malformed", keys, None, ss.MisraGries(size))


def test_text_is_valid_exactly_where_python_says_so():
    alphabet = np.frombuffer(
        b"a\x7f\x80\x8f\x90\x9f\xa0\xbf\xc1\xc2\xdf\xe0\xed\xef\xf0\xf4\xf5", "u1"
    )
    rng = np.random.default_rng(0)
    payloads = [rng.choice(alphabet, size).tobytes() for size in rng.integers(1, 5, 300)]
    payloads += [
        chr(p).encode("utf-8", "surrogatepass") for p in (0x800, 0xD800, 0x10000, 0x10FFFF)
    ]
    for payload in payloads:
        keys = OneArray(strings([payload]))
        try:
            expected = [payload.decode("utf-8", "surrogatepass")]
        except UnicodeDecodeError:
            assert_refused(ValueError, "malformed", keys, None, ss.MisraGries(2))
        else:
            assert kept(keys) == kept(expected)


@pytest.mark.usefixtures("no_collector")
@pytest.mark.parametrize("producer", [OneArray, ManyArrays])
@pytest.mark.parametrize(
    ("layout", "error", "match"),
    [
        (Layout("l", 1, (None, None)), ValueError, "lacks its data"),
        (Layout("l", 1, (None,)), ValueError, "1 buffers"),
        (Layout("l", -1, (None, None)), ValueError, "length -1"),
        (integers([1], nulls=1), ValueError, "validity"),
        (Layout("+s", 2, (None,), children=(integers([1]),)), ValueError, "shorter"),
        (replace(strings([b"a"]), dictionary=integers([1])), ValueError, "codes"),
        (coded([3], integers([1])), ValueError, "malformed"),
        (Layout("+l", 0, (None, None), children=(integers([]),)), TypeError, "type list"),
        (Layout("?!", 0, ()), TypeError, r"format '\?!'"),
        (Layout("d:5,-999", 0, ()), TypeError, "decimal"),
    ],
)
def test_a_refused_array_is_released(producer, layout, error, match):
    keys = producer(layout)
    assert_refused(error, match, keys)
    assert keys.unreleased == 0


@pytest.mark.usefixtures("no_collector")
@pytest.mark.parametrize("producer", [OneArray, ManyArrays])
def test_keys_and_weights_are_released_whatever_happens(producer):
    keys, weights = producer(coded([0, 1, 0], integers([5, 6]))), producer(integers([1, 2, 3]))
    assert fed(keys, weights) == fed({5: 4, 6: 2})
    assert fed({5: 4}).query(keys).tolist() == [4, 0, 4]
    assert_refused(ValueError, "length", keys, [1])
    assert_refused(ValueError, "NaN", keys, np.array([1, np.nan, 1]))
    assert_refused(TypeError, "add", keys, 7)
    assert_refused(TypeError, "complex", np.zeros(3, complex), weights)
    assert_refused(TypeError, "list", [[], 1, 2], weights)
    assert keys.unreleased == weights.unreleased == 0


@pytest.mark.usefixtures("no_collector")
@pytest.mark.parametrize(
    ("failure", "error", "match"),
    [
        ((errno.EIO, b"the disk is gone"), OSError, "position 3.*the disk is gone"),
        ((errno.EINVAL, b"bad \xff row"), ValueError, "bad . row"),
        ((errno.ENOMEM, None), MemoryError, "stream failed: ."),
    ],
)
def test_a_failing_stream_gives_its_message_and_keeps_its_batches(failure, error, match):
    keys, sketch = ManyArrays(integers([1, 2]), integers([]), integers([3])), fed([])
    keys.failure = failure
    with pytest.raises(error, match=match):
        sketch.update(keys)
    assert sketch == fed([1, 2, 3])
    keys.layouts = ()
    assert_refused(error, "position 0", keys)
    assert keys.unreleased == 0


def test_a_capsule_is_taken_once_and_only_under_its_own_name():
    class Repeating(OneArray):
        def __arrow_c_array__(self, requested_schema=None):
            return self.capsules

    source, keys = OneArray(integers([1])), Repeating()
    keys.capsules = source.__arrow_c_array__()
    assert fed(keys) == fed([1])
    assert_refused(ValueError, "already released", keys)
    keys.capsules = keys.capsules[::-1]
    assert_refused(ValueError, "capsule named arrow_array", keys)


def test_structs_nest_only_as_deep_as_tuples():
    layout, key = integers([1]), 1
    for _ in range(32):
        layout, key = Layout("+s", 1, (None,), children=(layout, integers([2]))), (key, 2)
    assert_reads(OneArray(layout), [key])
    deeper = Layout("+s", 1, (None,), children=(layout, integers([2])))
    assert_refused(ValueError, "nest 32 deep", OneArray(deeper))
