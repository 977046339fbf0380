"""Recognising other libraries' containers without importing the libraries."""

from __future__ import annotations

import functools
import re
import sys


def lineage(container: object) -> frozenset[str]:
    """The classes of an object, each as its package and name: ``"polars.Series"``."""
    kind: type = type(container)
    return _names(kind)


@functools.lru_cache(maxsize=64)
def _names(kind: type) -> frozenset[str]:
    # A package's compiled part may go by the same name with an underscore.
    return frozenset(
        f"{str(base.__module__).partition('.')[0].lstrip('_')}.{base.__name__}"
        for base in kind.__mro__
    )


def version_of(library: str) -> tuple[int, ...]:
    """The major and minor version of a library that has been imported."""
    return tuple(map(int, re.findall(r"\d+", sys.modules[library].__version__)[:2]))
