"""The range coder, and the stored form of a DistinctCounter."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamsketch as ss
from streamsketch._sketches.distinct.kernels.range_coder import decode, encode
from tests.sketches.distinct.crafted import counter_with, drawn_counter, fed, image, words

chances = st.lists(st.integers(0, 2**32 - 1), max_size=4)


def specified_code(planes, size, chances):
    """The coder of docs/format.md, on big integers."""
    low, width, length = 0, 2**56, 1
    for level, chance in enumerate(chances):
        shares = []
        for byte in range(256):
            share = 2**24 - 256
            for bit in range(8):
                share = share * (chance if bit < byte.bit_count() else 2**32 - chance) >> 32
            shares.append(share + 1)
        starts = [0, *itertools.accumulate(shares)]
        for byte in planes[level * size : (level + 1) * size]:
            low += (width >> 24) * starts[byte]
            width = (width >> 24) * shares[byte]
            while width < 2**48:
                low, width, length = low << 8, width << 8, length + 1
    return (-(-low // 2**48)).to_bytes(length, "big")


def specified_image(planes, precision):
    def chance(t):
        clear = 2**64 - 32 - t % 32
        for _ in range(t // 32):
            clear = clear**2 >> 64
        return 2**64 - 1 - clear >> 32

    size, ones = 2**precision // 8, int.from_bytes(planes, "little").bit_count()
    ladder = [chance(t) for t in range(2048 + 32 * 40)]
    enough = (s for s in range(2048) if sum(ladder[s::32][:41]) << precision >= ones << 32)
    load, levels = next(enough, 2047), len(planes) // size
    full = (len(planes) - len(planes.lstrip(b"\xff"))) // size
    model = [ladder[load + 32 * (40 - level)] for level in range(full, levels)]
    code = specified_code(planes[full * size :], size, model)
    return image(11, [precision, 0, levels, full, load, len(code)], code)


@settings(max_examples=150)
@given(chances, st.integers(1, 40), st.data())
def test_any_planes_come_back_under_any_model(chances, size, data):
    # Runs of the two extreme bytes make long carries.
    byte = st.sampled_from([0, 255]) | st.integers(0, 255)
    length = size * len(chances)
    planes = bytes(data.draw(st.lists(byte, min_size=length, max_size=length)))
    code = encode(planes, size, chances)
    assert code == specified_code(planes, size, chances)
    assert decode(code, size, chances) == (planes, True)


@pytest.mark.parametrize(("byte", "chance"), [(255, 0), (0, 2**32 - 1), (85, 0)])
def test_the_least_likely_planes_fit(byte, chance):
    planes = bytes([byte]) * 100_000
    code = encode(planes, len(planes), [chance])
    assert len(code) >= 3 * len(planes)
    assert decode(code, len(planes), [chance]) == (planes, True)


@settings(max_examples=150)
@given(st.binary() | st.just(b"\xff" * 50), st.integers(1, 100), chances)
def test_any_bytes_decode(code, size, chances):
    planes, is_exact = decode(code, size, chances)
    assert len(planes) == size * len(chances)
    assert is_exact == (encode(planes, size, chances) == code)


@pytest.mark.parametrize("size", [3, 300])
@pytest.mark.parametrize("chance", [0.001, 0.05, 0.3, 0.5, 0.9, 0.999])
def test_only_the_encoders_own_code_is_exact(size, chance):
    rng = np.random.default_rng(size)
    model = [int(chance * 2**32)] * 2
    verdicts = set()
    for _ in range(30):
        code = encode(np.packbits(rng.random(16 * size) < chance).tobytes(), size, model)
        nudged = [code[:-1] + bytes([(code[-1] + step) % 256]) for step in (-1, 0, 1, 2)]
        for changed in (*nudged, code[:-1], code + b"\0", code + b"\1", b"\xff" * len(code)):
            planes, is_exact = decode(changed, size, model)
            assert is_exact == (encode(planes, size, model) == changed)
            verdicts.add(is_exact)
    assert verdicts == {True, False}


@pytest.mark.parametrize(("count", "precision"), [(300, 12), (10**6, 9), (10**12, 4)])
def test_the_image_is_as_specified(count, precision):
    counter = drawn_counter(count, precision, np.random.default_rng(0))
    assert counter.to_bytes() == specified_image(counter._snapshot().state.planes, precision)


@pytest.mark.parametrize("count", [300, 10**4, 10**6, 10**9, 10**12])
def test_the_code_is_as_short_as_the_entropy(count):
    rng = np.random.default_rng(count)
    clear = np.exp(-count / 4096 * 2.0 ** -np.arange(1, 42))
    bits = sum(-q * math.log2(q) - (1 - q) * math.log2(1 - q) for q in clear if 0 < q < 1)
    counters = [drawn_counter(count, 12, rng) for _ in range(60)]
    # The envelope, the settings and the numbers before the code take 20 bytes.
    assert np.mean([len(c.to_bytes()) for c in counters]) == pytest.approx(512 * bits + 20, abs=8)
    assert all(ss.from_bytes(c.to_bytes())._snapshot().state.planes for c in counters)


def test_an_exact_set_takes_eight_bytes_a_key():
    assert len(ss.DistinctCounter().to_bytes()) == 16
    assert len(fed(ss.DistinctCounter(), range(100)).to_bytes()) == 816


def test_broken_invariants_are_refused():
    sound = counter_with(b"\xff\xff\x35\x71\x01\x00", 4).to_bytes()
    assert sound[8:12] == bytes([4, 0, 3, 1])
    load, code = sound[12] - 128 + 128 * sound[13], sound[15:-4]
    assert image(11, [4, 0, 3, 1, load, len(code)], code) == sound
    for problem, broken in [
        ("ascending", image(11, [4, 0, 0, 2], words(5, 5))),
        ("out of range", image(11, [4, 0, 0, 129], words(*range(129)))),
        ("out of range", image(11, [4, 0, 42, 0, load, 0])),
        ("out of range", image(11, [4, 0, 3, 4, load, 0])),
        ("out of range", image(11, [4, 0, 3, 1, 2048, 0])),
        ("ends too soon", image(11, [4, 0, 3, 1, load, 2**60])),
        ("top level", counter_with(b"\x01\x00\x00\x00", 4).to_bytes()),
        ("not coded", image(11, [4, 0, 3, 1, load, len(code) + 1], code + b"\0")),
        ("not coded", image(11, [4, 0, 3, 3, load, 1], b"\0")),
        ("precision", image(11, [25, 0, 0, 0])),
    ]:
        with pytest.raises(ss.CorruptSketchError, match=problem):
            ss.from_bytes(broken)


def test_a_few_bytes_cannot_claim_more_than_allowed():
    with pytest.raises(ss.CorruptSketchError, match="max_nbytes"):
        ss.from_bytes(image(11, [24, 0, 41, 41, 2047, 1], b"\0"), max_nbytes=2**20)
