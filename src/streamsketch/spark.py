"""Sketches of the columns of a PySpark DataFrame."""

import functools as _functools
import itertools as _itertools
import pickle as _pickle
import re as _re
import typing as _typing
from collections import abc as _abc

from ._core import partitions as _partitions
from ._core.extras import needing as _needing

with _needing("spark", "streamsketch.spark"):
    import pyarrow as _pa
    from pyspark import TaskContext as _TaskContext
    from pyspark import cloudpickle as _cloudpickle

__all__ = ["sketch"]

# A node of the tree: its place within its level, and its pickled sketch.
_NODE = "position long, sketch binary"
# The number of partitions is not known until the query runs, so the executors always merge this
# many levels. That leaves the driver one sketch for every 512 partitions.
_LEVELS = 3


def sketch(
    frame: _typing.Any, column: _typing.Any, like: _partitions.Like, weights: _typing.Any = None
) -> _partitions.Like:
    """Sketch each partition of a DataFrame from its Arrow batches, and merge them in a tree.

    Linear and distinct sketches come out as from one `update` of all the data. The others depend
    on which rows each partition has and in what order, but not on the executors or on retries.
    streamsketch must be installed on the executors.

    Parameters
    ----------
    frame
        A PySpark DataFrame.
    column
        The keys: a name or a ``Column``, or a list of them for a composite key.
    like
        A sketch with the wanted class and settings. It is not changed, and what it has counted is
        not part of the result.
    weights
        The weights: a name or a ``Column``.

    Raises
    ------
    IncompatibleSketchError
        Before any job starts, if sketches such as `like` cannot be merged.
    """
    plan = _partitions.Plan(like)
    rows = _selected(frame, column, weights)
    count = _functools.partial(_sketch_partition, plan, weights is not None)
    nodes = rows.mapInArrow(count, _NODE)
    for _ in range(_LEVELS):
        children = nodes.selectExpr("*", f"position div {_partitions.FAN_IN} as parent")
        # A shuffle delivers rows in any order, and some sketches depend on the order of merges.
        children = children.repartition("parent").sortWithinPartitions("position")
        nodes = children.mapInArrow(_merge_children, _NODE)
    return plan.finish_sketch(_pickle.loads(stored) for _, stored in sorted(nodes.collect()))


def _selected(frame: _typing.Any, column: _typing.Any, weights: _typing.Any) -> _typing.Any:
    """The columns of the key, and after them any weights."""
    if not hasattr(type(frame), "mapInArrow"):
        raise TypeError(
            f"frame must be a PySpark DataFrame, not {type(frame).__name__}; "
            "pass local data to the sketch's update"
        )
    columns = list(column) if isinstance(column, list | tuple) else [column]
    if not columns:
        raise ValueError("column is an empty list; name at least one column of keys")
    if weights is not None:
        if isinstance(weights, list | tuple) or len(frame.select(weights).columns) != 1:
            raise ValueError("weights must be one column of the frame, as a name or a Column")
        columns.append(weights)
    rows = frame.select(*columns)
    # mapInArrow looks its input up by name, which fails for repeats and for names with a dot.
    names = (_re.sub(r"\W", "_", name) for name in rows.columns)
    return rows.toDF(*(f"{name}_{place}" for place, name in enumerate(names)))


def _sketch_partition(
    plan: _partitions.Plan[_typing.Any], is_weighted: bool, batches: _abc.Iterable[_typing.Any]
) -> _abc.Iterator[_typing.Any]:
    def split(batch: _typing.Any) -> tuple[_typing.Any, _typing.Any]:
        last = batch.num_columns - 1
        return (batch.select(range(last)), batch.column(last)) if is_weighted else (batch, None)

    context = _TaskContext.get()
    assert context is not None
    position = context.partitionId()
    yield _node(position, plan.sketch_partition(position, map(split, batches)))


def _merge_children(batches: _abc.Iterable[_typing.Any]) -> _abc.Iterator[_typing.Any]:
    rows = (row for batch in batches for row in batch.to_pylist())
    for parent, children in _itertools.groupby(rows, lambda row: row["parent"]):
        parts = (_pickle.loads(child["sketch"]) for child in children)
        yield _node(parent, _partitions.merge_sketches(parts))


def _node(position: int, part: object) -> _typing.Any:
    # Unlike pickle, this stores a subclass that was defined in a script or a notebook.
    store: _abc.Callable[[object], bytes] = _cloudpickle.dumps
    return _pa.RecordBatch.from_pydict({"position": [position], "sketch": [store(part)]})
