"""What the Dask and Spark tests share."""

import contextlib
import doctest
import functools
import os
from pathlib import Path

import numpy as np
import pytest

import streamsketch as ss

from ..support import ROOT, zipf

# Where this process found the package, whether it is installed or in a checkout.
WORKER_PATH = str(Path(ss.__file__).resolve().parent.parent)

KEYS = zipf(2000)
WEIGHTS = np.random.default_rng(1).integers(1, 9, len(KEYS))


def fed(like, keys, weights=None):
    sketch = like.copy()
    sketch.update(keys, weights)
    return sketch


def tree_of(like, partitions):
    """The documented order of merges: eight neighbours at a time, from left to right."""
    level = [fed(like, keys) for keys in partitions]
    while len(level) > 1:
        groups = (level[first : first + 8] for first in range(0, len(level), 8))
        level = [functools.reduce(type(like).merge, group) for group in groups]
    return level[0]


def failing_once(folder):
    """A CountMin whose first update and first merge in a worker do their work and then fail."""
    driver = os.getpid()

    def fail_once(name):
        if os.getpid() == driver:
            return
        try:
            (folder / name).touch(exist_ok=False)
        except FileExistsError:
            return
        raise OSError(f"the first {name} fails")

    class Failing(ss.CountMin):
        def update(self, keys, weights=None):
            super().update(keys, weights)
            fail_once("update")

        def merge(self, other):
            super().merge(other)
            fail_once("merge")
            return self

    return Failing()


def scaling(factor):
    """A CountMin that needs its attributes in order to count."""

    class Scaling(ss.CountMin):
        __slots__ = ("factor",)

        def update(self, keys, weights=None):
            for _ in range(self.factor):
                super().update(keys, weights)

    sketch = Scaling()
    sketch.factor, sketch.label = factor, "scaled"
    return sketch


def assert_same_profile(found, table):
    """Few enough distinct values that merged profiles are exact."""
    expected = ss.profile(table)
    assert list(found) == list(expected)
    for name, column in expected.items():
        assert dict(found[name].most_common()) == dict(column.most_common())
        assert (found[name].total, found[name].missing) == (column.total, column.missing)
    assert dict(found.quantiles) == dict(expected.quantiles) != {}


def listening_addresses():
    """Where this process and those that it started accept connections."""
    psutil = pytest.importorskip("psutil")
    addresses = set()
    for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
        with contextlib.suppress(psutil.NoSuchProcess):
            sockets = process.net_connections()
            addresses |= {socket.laddr.ip for socket in sockets if socket.status == "LISTEN"}
    return {address.removeprefix("::ffff:") for address in addresses}


def run_manual(section):
    """Run the examples under one heading of the manual's page."""
    page = (ROOT / "docs" / "clusters.md").read_text(encoding="utf-8")
    text = page.split(f"\n## {section}\n")[1].split("\n## ")[0]
    examples = doctest.DocTestParser().get_doctest(text, {}, section, "clusters.md", 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(examples)
    assert attempted > 5
    assert not failed
