"""The stored form of `Quantiles`, written by hand and damaged."""

import random

import numpy as np
import pytest

import streamsketch as ss
from streamsketch._core import envelope
from streamsketch._core.binary import Writer
from tests.support import resealed

SHIFT = 50


def ordinal(value):
    return int(np.float64(value).view(np.int64))


def stored(**changes):
    """By default 4, 4.25, 4.5, 4.75, 5.5 and 8 at capacity 4, in bins that end at 4, 5, 6, 8."""
    fields = {
        "capacity": 4,
        "total": 6,
        "size": 4,
        "shift": SHIFT,
        "first": ordinal(4) >> SHIFT,
        "runs": [1, 2, 2, 1],
        "changes": [1, 2, -2, 0],
        "range": [ordinal(4), ordinal(8)],
        "has_fraction": 1,
    } | changes
    writer = Writer()
    for name, numbers in fields.items():
        is_signed = name in ("total", "first", "changes", "range")
        for number in numbers if isinstance(numbers, list) else [numbers]:
            (writer.signed if is_signed else writer.unsigned)(number)
    return envelope.seal(19, writer.parts)


def loaded(module, data):
    sketch = module.Quantiles.__new__(module.Quantiles)
    sketch.__setstate__((data, {}))
    return sketch


def test_the_bytes_are_as_specified():
    sketch = ss.Quantiles(4)
    sketch.update([4, 4.25, 4.5, 4.75, 5.5, 8])
    assert sketch.to_bytes() == stored()


@pytest.mark.parametrize("module", [ss, ss.reference], ids=["kernel", "reference"])
@pytest.mark.parametrize(
    ("problem", "changes"),
    [
        ("add up", {"total": 7}),
        ("add up", {"size": 0}),
        ("too many bins", {"capacity": 3}),
        ("ends too soon", {"capacity": 2**28, "size": 2**28}),
        ("out of range", {"shift": 64}),
        ("out of range", {"runs": [1, 4]}),
        ("out of range", {"changes": [1, -1, 4, -3]}),
        ("out of range|add up", {"changes": [1, 2**63 - 1, 0, 0]}),
        ("malformed", {"runs": [1, 1, 1, 1, 2, 1]}),
        ("malformed", {"runs": [0, 3]}),
        ("malformed", {"runs": [1, 0]}),
        ("out of order|no number", {"runs": [2**64 - 1, 3]}),
        ("no number", {"first": 2**13}),
        ("not in its bin", {"range": [ordinal(3), ordinal(8)]}),
        ("not in its bin", {"range": [ordinal(4), ordinal(9)]}),
        ("more bits", {"capacity": 5}),
        ("fractions", {"has_fraction": 0, "range": [ordinal(3.75), ordinal(8)]}),
        ("left over", {"more": 0}),
    ],
)
def test_a_broken_invariant_is_named(module, problem, changes):
    with pytest.raises(ss.CorruptSketchError, match=problem):
        loaded(module, stored(**changes))


def test_kernel_and_reference_accept_the_same_damaged_bytes():
    def answers(module, data):
        try:
            sketch = loaded(module, data)
        except ss.CorruptSketchError:
            return None
        assert sketch.to_bytes() == data
        return repr(sketch.quantile([0.2, 0.5, 0.7]))

    rng, originals, accepted = random.Random(0), [stored()], 0
    for values in ([-np.inf, 0, 1.5, 1.5], range(-30, 99)):
        sketch = ss.Quantiles(9)
        sketch.update(values)
        originals.append(sketch.to_bytes())
    for _ in range(1500):
        data = bytearray(rng.choice(originals))
        data[rng.randrange(8, len(data) - 4)] ^= 1 << rng.randrange(8)
        found = answers(ss, resealed(data))
        assert found == answers(ss.reference, resealed(data))
        accepted += found is not None
    assert 100 < accepted < 1400
