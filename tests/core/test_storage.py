"""The envelope, its limits, and files."""

import os
import pickle
import subprocess
import sys
import time

import numpy as np
import pytest

import streamsketch as ss
from tests.support import python_environment, resealed


class Tagged(ss.CountMin):
    def __init__(self, tag):
        super().__init__(width=8)
        self.tag = self._tag = tag

    def merge(self, other):
        self._tag += other._tag
        return super().merge(other)


def test_a_subclass_survives_copies_and_pickles():
    sketch = Tagged("monday")
    sketch.update(np.full(10**6, 7), workers=2)
    for clone in (sketch.copy(), sketch + Tagged(""), pickle.loads(pickle.dumps(sketch))):
        assert (type(clone), clone.tag, clone._tag, clone[7]) == (Tagged, "monday", "monday", 10**6)


@pytest.mark.parametrize(("place", "what"), [(4, "format version"), (6, "scheme"), (7, "family")])
def test_an_image_from_a_newer_version_says_so(place, what):
    image = bytearray(ss.CountMin(width=4).to_bytes())
    image[place] = 200
    with pytest.raises(ss.CorruptSketchError, match=f"was written by a newer.*{what} 200"):
        ss.from_bytes(resealed(image))


def test_a_small_image_cannot_claim_much_memory():
    image = ss.AMSSampler(samples=6_000_000).to_bytes()
    assert len(image) < 100
    with pytest.raises(ss.CorruptSketchError, match="max_nbytes"):
        ss.from_bytes(image)
    assert ss.from_bytes(image, max_nbytes=2**30).samples == 6_000_000
    with pytest.raises(ss.CorruptSketchError, match="max_nbytes"):
        ss.from_bytes(ss.CountMin().to_bytes(), max_nbytes=1000)


def test_what_is_not_a_sketch(tmp_path):
    (tmp_path / "notes").write_text("a shopping list")
    with pytest.raises(ss.CorruptSketchError, match="not a stored sketch"):
        ss.load(tmp_path / "notes")
    with pytest.raises(TypeError, match="use load"):
        ss.from_bytes("notes")
    with pytest.raises(TypeError):
        ss.load(0)
    with pytest.raises(FileNotFoundError, match="absent"):
        ss.CountMin().save(tmp_path / "absent" / "sketch")


def test_a_failed_save_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space left")

    old = ss.CountMin(width=4)
    old.save(tmp_path / "sketch")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        ss.CountMin(width=8).save(tmp_path / "sketch")
    assert ss.load(tmp_path / "sketch") == old
    assert os.listdir(tmp_path) == ["sketch"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX links and modes")
def test_save_keeps_links_and_permissions(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(mode=0o600)
    link.symlink_to(real)
    ss.CountMin().save(link)
    assert link.is_symlink()
    assert real.stat().st_mode & 0o777 == 0o600
    assert ss.load(real) == ss.CountMin()


SAVE_FOREVER = """
import sys, streamsketch as ss
sketch = ss.CountMin(width=2**17)
while True:
    sketch.add("a", 2**40)
    sketch.save(sys.argv[1])
    print(flush=True)
"""


@pytest.mark.parametrize("delay", [0.0, 0.004, 0.009, 0.02])
def test_a_process_killed_while_saving_leaves_a_whole_file(tmp_path, delay):
    command = [sys.executable, "-c", SAVE_FOREVER, str(tmp_path / "sketch")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=python_environment()) as child:
        child.stdout.readline()
        time.sleep(delay)
        child.kill()
    sketch = ss.load(tmp_path / "sketch")
    assert sketch["a"] == sketch.total >= 2**40
