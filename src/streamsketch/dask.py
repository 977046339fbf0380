"""Sketches of Dask arrays, series, dataframes and bags."""

import functools as _functools
import typing as _typing
import uuid as _uuid
from collections import abc as _abc

import numpy as _np

from ._core import partitions as _partitions
from ._core.arguments import show as _show
from ._core.extras import needing as _needing
from ._core.sketch import Sketch as _Sketch
from ._readers.libraries import lineage as _lineage

with _needing("dask", "streamsketch.dask"):
    from dask.base import is_dask_collection as _is_dask_collection
    from dask.delayed import Delayed as _Delayed
    from dask.highlevelgraph import HighLevelGraph as _HighLevelGraph

__all__ = ["sketch"]

_KINDS = {
    "dask.Array": "array",
    "dask.Series": "frame",
    "dask.DataFrame": "frame",
    "dask.Bag": "bag",
}


def sketch(
    collection: _typing.Any, like: _Sketch[_typing.Any], weights: _typing.Any = None
) -> _Delayed:
    """Sketch each partition of a collection where it lies, and merge the sketches in a tree.

    Linear and distinct sketches come out as from one `update` of all the data. The others depend
    on the partitioning, but not on the scheduler, the workers or retries.

    Parameters
    ----------
    collection
        A one-dimensional Dask array, a series, a bag, or a dataframe, whose rows are composite
        keys if it has several columns.
    like
        A sketch with the wanted class and settings. It is not changed, and what it has counted is
        not part of the result.
    weights
        A Dask collection whose rows go with the keys by position, or the name of the dataframe's
        column that holds the weights and is then no part of the key.

    Returns
    -------
    A ``Delayed``, whose ``compute()`` gives the sketch.

    Raises
    ------
    IncompatibleSketchError
        At once, if sketches such as `like` cannot be merged.

    Examples
    --------
    >>> import dask.array as da
    >>> import streamsketch as ss
    >>> sketch(da.arange(1000, chunks=100) % 10, ss.CountMin()).compute()[7]
    100
    """
    plan = _partitions.Plan(like)
    sources, pairs = _pairs(collection, weights)
    # The graph is written out, since each call of `dask.delayed` would walk all of the source's.
    name = f"sketch-{_uuid.uuid4().hex}"
    tasks: dict[_typing.Any, _typing.Any] = {
        (name, 0, position): (_functools.partial(plan.sketch_partition, position), [pair])
        for position, pair in enumerate(pairs)
    }
    level, depth, step = list(tasks), 0, _partitions.FAN_IN
    while len(level) > step:
        depth += 1
        groups = [level[first : first + step] for first in range(0, len(level), step)]
        level = [(name, depth, position) for position in range(len(groups))]
        for key, group in zip(level, groups, strict=True):
            tasks[key] = (_partitions.merge_sketches, group)
    tasks[name] = (plan.finish_sketch, level)
    lazy: _abc.Callable[..., _Delayed] = _Delayed
    return lazy(name, _HighLevelGraph.from_collections(name, tasks, sources))


def _kind(collection: _typing.Any, role: str) -> str:
    for name in _lineage(collection) & _KINDS.keys():
        if name == "dask.Array" and collection.ndim != 1:
            raise ValueError(
                f"{role} must be one-dimensional, not of shape {collection.shape}; use ravel()"
            )
        return _KINDS[name]
    cure = "pass local data to the sketch's update" if role == "keys" else "name a column"
    raise TypeError(
        f"{role} must be a Dask array, series, dataframe or bag, not {type(collection).__name__}; "
        f"convert it, or {cure}"
    )


def _pairs(keys: _typing.Any, weights: _typing.Any) -> tuple[list[_typing.Any], list[_typing.Any]]:
    """The lazy partitions to read, and each one's keys and weights as the graph refers to them."""
    kind = _kind(keys, "keys")
    if weights is None:
        parts = _parts(keys)
        return parts, [[part.key, None] for part in parts]
    is_name = isinstance(weights, _abc.Hashable) and not _is_dask_collection(weights)
    if is_name and "dask.DataFrame" in _lineage(keys):
        keys, weights = _split(keys, weights)
    if _kind(weights, "weights") != kind:
        key_parts, weight_parts = _parts(keys), _parts(weights)
        _check_counts(len(key_parts), len(weight_parts))
        parts = key_parts + weight_parts
        return parts, [[a.key, b.key] for a, b in zip(key_parts, weight_parts, strict=True)]
    weights = _aligned(keys, weights, kind)
    _check_counts(keys.npartitions, weights.npartitions)
    # Optimised apart, the two would read their source twice, and could be partitioned differently.
    if kind == "array":
        pairs = keys.map_blocks(_paired, weights, meta=_np.empty(0, object))
    elif kind == "frame":
        pairs = keys.map_partitions(_paired, weights, meta=(None, object), enforce_metadata=False)
    else:
        pairs = keys.map_partitions(_paired, weights)
    parts = list(pairs.to_delayed())
    return parts, [part.key for part in parts]


def _split(frame: _typing.Any, name: _abc.Hashable) -> tuple[_typing.Any, _typing.Any]:
    others = [column for column in frame.columns if column != name]
    if len(others) != len(frame.columns) - 1 or not others:
        raise ValueError(
            f"weights={_show(name)} must name one column and leave another for the keys; "
            f"the dataframe has {_show(list(frame.columns))}"
        )
    return frame[others], frame[name]


def _aligned(keys: _typing.Any, weights: _typing.Any, kind: str) -> _typing.Any:
    """The weights cut where the keys are, if Dask knows where that is."""
    if kind == "array" and all(isinstance(array.size, int) for array in (keys, weights)):
        if keys.size != weights.size:
            raise ValueError(f"keys and weights differ in length ({keys.size} and {weights.size})")
        return weights.rechunk(keys.chunks)
    if kind == "frame" and keys.known_divisions and weights.known_divisions:
        ours, theirs = keys.divisions, weights.divisions
        if ours != theirs and (ours[0], ours[-1]) == (theirs[0], theirs[-1]):
            return weights.repartition(divisions=ours)
    return weights


def _check_counts(keys: int, weights: int) -> None:
    if keys != weights:
        raise ValueError(
            f"keys and weights have different numbers of partitions ({keys} and {weights}); "
            "derive both from one collection, or partition them alike"
        )


def _parts(collection: _typing.Any) -> list[_Delayed]:
    is_bag = "dask.Bag" in _lineage(collection)
    return list((collection.map_partitions(_rereadable) if is_bag else collection).to_delayed())


def _paired(keys: _typing.Any, weights: _typing.Any) -> tuple[_typing.Any, _typing.Any]:
    return _rereadable(keys), _rereadable(weights)


def _rereadable(part: _typing.Any) -> _typing.Any:
    # A bag's partition may be an iterator, which a retried task would find used up.
    return list(part) if isinstance(part, _abc.Iterator) else part
