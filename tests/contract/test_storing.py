"""Bytes, files, pickles and copies."""

import contextlib
import copy
import pickle
import random

import pytest

import streamsketch as ss
from tests.catalog import ALL, cases
from tests.support import ODD_KEYS, assert_same, resealed, zipf


def busy(case, module=ss):
    sketch = case.fed(zipf(600), module=module)
    keys = ["a", b"a", 2**64 - 1] if case.recovers else ODD_KEYS
    sketch.update(case.keys(keys), [200] * len(keys))
    return sketch


def reopenings(sketch, path):
    sketch.save(path)
    yield ss.load(path)
    yield ss.from_bytes(bytearray(sketch.to_bytes()))
    yield from (sketch.copy(), copy.copy(sketch), copy.deepcopy(sketch))
    for protocol in range(pickle.HIGHEST_PROTOCOL + 1):
        yield pickle.loads(pickle.dumps(sketch, protocol))


@cases()
@pytest.mark.parametrize("build", [busy, lambda case: case.make(), lambda case: case.fed([1, 1])])
def test_a_reopened_sketch_goes_on_as_the_original(case, build, tmp_path):
    original, continued = build(case), build(case)
    continued.update(zipf(900, seed=1))
    for reopened in reopenings(original, tmp_path / "sketch"):
        assert type(reopened) is type(original)
        assert reopened == original
        assert case.ask(reopened) == case.ask(original)
        reopened.update(zipf(900, seed=1))
        assert_same(case, reopened, continued)
    assert original == build(case)


@cases()
def test_a_pickle_names_only_the_public_class(case):
    for module in (ss, ss.reference):
        sketch = case.fed([1, 2], module=module)
        case.ask(sketch)
        assert sketch.__getstate__()[1] == {}
        assert b"streamsketch._" not in pickle.dumps(sketch)
        assert b"reference._" not in pickle.dumps(sketch)
        assert type(pickle.loads(pickle.dumps(sketch))) is type(sketch)


@cases()
def test_clear_gives_a_new_sketch(case):
    sketch = busy(case)
    assert sketch != case.make()
    sketch.clear()
    assert sketch == case.make()
    sketch.update(zipf(300))
    assert sketch == case.fed(zipf(300))


@cases()
def test_any_truncation_or_flipped_bit_is_noticed(case):
    image = busy(case).to_bytes()
    places = range(0, len(image), 1 + len(image) // 1500)
    for size in places:
        with pytest.raises(ss.CorruptSketchError):
            ss.from_bytes(image[:size])
    for bit in [*range(128), *(8 * place + place % 8 for place in places), 8 * len(image) - 1]:
        damaged = bytearray(image)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(ss.CorruptSketchError):
            ss.from_bytes(damaged)
    for wrong_length in (image[:-5] + image[-4:], image + b"\0"):
        with pytest.raises(ss.CorruptSketchError):
            ss.from_bytes(resealed(wrong_length))


def exercise_table(table):
    with contextlib.suppress(OverflowError):
        table = table + table
    assert ss.from_bytes(table.to_bytes()) == table
    assert len(table.to_columns()["column"]) == len(table)
    assert repr(table).encode()


def exercise(image):
    """Whatever loads must answer, take updates, merge and be stored again. Did it load?"""
    try:
        sketch = ss.from_bytes(image, max_nbytes=2**22)
    except ss.CorruptSketchError:
        return False
    if isinstance(sketch, ss.TableProfile):
        exercise_table(sketch)
        return True
    # The first case of each class asks what any sketch of that class can answer.
    ask = next(case.ask for case in ALL if case.kind == type(sketch).__name__)
    for change in (sketch.copy, lambda: sketch.update(range(40)), lambda: sketch.merge(sketch)):
        with contextlib.suppress(OverflowError, ss.IncompatibleSketchError):
            change()
        assert ss.from_bytes(sketch.to_bytes()) == sketch
        ask(sketch)
    return True


@cases()
def test_damage_behind_a_repaired_checksum(case):
    rng = random.Random(0)
    images = [busy(case).to_bytes(), case.fed(case.keys([1, "a"])).to_bytes()]
    loaded = []
    for _ in range(200):
        image = bytearray(rng.choice(images))
        for _ in range(rng.randint(1, 2)):
            place = rng.randrange(8, min(len(image), rng.choice([24, 80, 10**9])))
            image[place] = rng.choice([0, 1, 127, 128, 255, rng.randrange(256)])
        loaded.append(exercise(resealed(image)))
    assert 0 < sum(loaded) < len(loaded)


@cases()
def test_the_python_protocol(case):
    sketch = case.fed(zipf(100))
    assert repr(sketch).startswith(f"<{case.kind}(")
    assert sketch != 0
    assert sketch.nbytes > 0
    assert hasattr(sketch, "total") == case.has_total
    with pytest.raises(TypeError):
        hash(sketch)
    for protocol, use in (("__iter__", iter), ("__contains__", lambda s: 1 in s)):
        if getattr(sketch, protocol) is None:
            with pytest.raises(TypeError):
                use(sketch)
    for name in case.settings:
        assert getattr(sketch, name) == case.settings[name]
        with pytest.raises(AttributeError):
            setattr(sketch, name, 3)
