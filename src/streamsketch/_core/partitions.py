"""A sketch of each partition of the data, merged in a tree: what Dask and Spark share.

A cluster may run any step twice, so no step changes its arguments or draws a seed of its own.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Generic, TypeVar

from .randomness import Generator
from .sketch import Sketch

Like = TypeVar("Like", bound=Sketch[Any])

# Each node of the tree merges this many neighbours, from left to right.
FAN_IN = 8
_PURPOSE = 70


class Plan(Generic[Like]):
    """The class and settings of a sketch, which are all that tasks need to be sent."""

    def __init__(self, like: Like) -> None:
        if not isinstance(like, Sketch):
            given = f"the class {like.__name__}" if isinstance(like, type) else type(like).__name__
            raise TypeError(f"like must be a sketch, such as CountMin(), not {given}")
        # A sketch that cannot merge says why, before any work is done.
        blank = like._blank().merge(like._blank())
        # A sampler that was given no seed gets a fresh one for each computation.
        blank.clear()
        self._kind, self._settings = type(like), blank._settings

    def _blank(self, **changes: Any) -> Like:
        blank = self._kind.__new__(self._kind)
        blank._configure(**{**self._settings, **changes})
        return blank

    def sketch_partition(self, position: int, batches: Iterable[tuple[Any, Any]]) -> Like:
        """The sketch of a partition's batches of keys and weights."""
        if self._kind._IS_SAMPLER:
            # Samplers with one seed would pick the same rows of every partition.
            root = Generator.seeded(self._settings["seed"], _PURPOSE).word()
            sketch = self._blank(seed=Generator.seeded(root, position).word())
        else:
            sketch = self._blank()
        for keys, weights in batches:
            sketch.update(keys, weights)
        return sketch

    def finish_sketch(self, parts: Iterable[Like]) -> Like:
        """The root of the tree, which has the seed of `like` and needs no parts."""
        sketch = self._blank()
        for part in parts:
            sketch.merge(part)
        return sketch


def merge_sketches(parts: Iterable[Like]) -> Like:
    """An inner node of the tree."""
    rest = iter(parts)
    sketch = next(rest).copy()
    for part in rest:
        sketch.merge(part)
    return sketch
