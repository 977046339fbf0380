"""The compiled reader of records against the Python one, which is the authority."""

import datetime
import pickle
import random
import struct
import uuid
from decimal import Decimal

import numpy as np
import pytest

from streamsketch import NULL, CorruptSketchError
from streamsketch._core import records
from streamsketch._core.binary import Reader
from streamsketch._native.stored_records import read_values

ITEMS = [
    *(0, -1, 2**63 - 1, -(2**63), 2**63, -(2**63) - 1, 2**71, -(2**71), 10**40),
    *(0.5, -1e-320, 2.0**52 - 0.5, float("inf"), float("nan"), None),
    *("", "plain", "\x7f\x80\u07ff\u0800", "\uffff\U00010000", "\U0010ffff", "\ud83d\ude00"),
    *("long" * 40, b"", b"\xff\x00", uuid.UUID(int=7), NULL, (NULL, 1)),
    *map(Decimal, ["19.99", "-0.05", "0.15", "1e-27", "5e-28", "1e-400", "1" * 30 + ".1"]),
    *(datetime.date.min, datetime.date.max, datetime.date(1969, 12, 31), np.datetime64(10**9, "D")),
    *(datetime.datetime.min, datetime.datetime.max, datetime.datetime(1969, 12, 31, 1, 2, 3, 4)),
    *(datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC), datetime.timedelta(-1, 2, 3)),
    *(np.datetime64(2**63 - 1, "ns"), np.datetime64(-5, "ns"), np.timedelta64(7, "as")),
    *((), (1, "a"), ((2.5, b"b"), (), datetime.date(2020, 1, 1)), (1, None), (float("nan"),)),
]
VALID = [records.encode_item(item) for item in ITEMS]


def outcome(read, data):
    reader = Reader(data)
    try:
        return pickle.dumps(read(reader)), reader.position
    except CorruptSketchError:
        return None


def agreed(data, item):
    """Whether both readers take the record. They must also decode it alike."""
    expected = outcome(lambda reader: records.decode(records.read_record(reader, item=item)), data)
    assert outcome(lambda reader: read_values(reader, 1, item)[0], data) == expected, data
    return expected is not None


def test_every_type_is_read_and_a_missing_value_only_as_an_item():
    for value, record in zip(ITEMS, VALID, strict=True):
        assert agreed(record + b"more", True)
        assert agreed(record, False) == (records.encode(value) is not None)
        assert not any(agreed(record[:size], True) for size in range(len(record)))


def test_damaged_records_get_the_same_verdict():
    chance = random.Random(0)
    edges = [*range(14), 16, 0x7F, 0x80, 0x8F, 0x90, 0x9F, 0xA0, 0xBF, 0xC0, 0xC2, 0xF4, 0xF8, 0xFF]
    taken = 0
    for _ in range(8000):
        data = bytearray(chance.choice(VALID))
        for _ in range(chance.randint(1, 2)):
            data[chance.randrange(len(data))] = chance.choice(edges)
        taken += agreed(bytes(data), chance.random() < 0.5)
    assert 1500 < taken < 6500


@pytest.mark.parametrize(
    ("exponent", "coefficient", "valid"),
    [(-1, 5, False), (-2, 25, False), (-2, 15, True), (-2, 10, False), (0, 3, False)],
)
def test_a_decimal_that_another_type_equals_is_refused(exponent, coefficient, valid):
    record = bytes([records.DECIMAL, 16]) + struct.pack("<qq", exponent, coefficient)
    assert agreed(record, False) == valid


def test_tuples_keep_their_limits():
    nested = bytes([records.TUPLE, 1])
    empty_text = records.encode("")
    assert agreed(nested * records.MAX_NESTING + empty_text, False)
    assert not agreed(nested * (records.MAX_NESTING + 1) + empty_text, False)
    widest = ("",) * records.MAX_ITEMS
    assert read_values(Reader(records.encode(widest)), 1) == [widest]
    assert not agreed(nested + records.encode(widest), False)
