"""Sketches of the columns of a PySpark DataFrame."""

import functools as _functools
import itertools as _itertools
import pickle as _pickle
import re as _re
import typing as _typing
from collections import abc as _abc

from ._core import partitions as _partitions
from ._core.arguments import seed_or_entropy as _seed_or_entropy
from ._core.extras import needing as _needing
from ._readers.names import place_of as _place_of
from ._readers.sources import keep_missing as _keep_missing
from ._readers.sources import unwrapped as _unwrapped
from ._sketches.profiling.table_profile import TableProfile as _TableProfile
from ._sketches.profiling.table_profile import profile as _profile

with _needing("spark", "streamsketch.spark"):
    import pyarrow as _pa
    from pyspark import TaskContext as _TaskContext
    from pyspark import cloudpickle as _cloudpickle
    from pyspark.sql.pandas.types import to_arrow_type as _to_arrow_type

__all__ = ["profile", "sketch"]

_Like = _typing.TypeVar("_Like")
# Makes the keys or the table, and the weights or None, of an Arrow batch.
_Split = _abc.Callable[[_typing.Any], tuple[_typing.Any, _typing.Any]]

# A node of the tree: its place within its level, and its pickled sketch.
_NODE = "position long, sketch binary"
# The number of partitions is not known until the query runs, so the executors always merge this
# many levels. That leaves the driver one sketch for every 512 partitions.
_LEVELS = 3


def sketch(
    frame: _typing.Any, column: _typing.Any, like: _Like, weights: _typing.Any = None
) -> _Like:
    """Sketch each partition of a DataFrame from its Arrow batches, and merge them in a tree.

    Linear and distinct sketches come out as from one `update` of all the data. The others depend
    on which rows each partition has and in what order, but not on the executors or on retries.
    streamsketch must be installed on the executors.

    Parameters
    ----------
    frame
        A PySpark DataFrame, which may be wrapped in `keep_missing`.
    column
        The keys: a name or a ``Column``, or a list of them for a composite key.
    like
        A sketch or a `Grouped` with the wanted class and settings. It is not changed, and what it
        has counted is not part of the result.
    weights
        The weights: a name or a ``Column``.

    Raises
    ------
    IncompatibleSketchError
        Before any job starts, if sketches such as `like` cannot be merged.
    """
    frame, keeps_missing = _opened(frame)
    columns = _partitions.names_in(list(column) if isinstance(column, tuple) else column)
    if weights is not None:
        if isinstance(weights, list | tuple) or len(frame.select(weights).columns) != 1:
            raise ValueError("weights must be one column of the frame, as a name or a Column")
        columns.append(weights)
    template: _partitions.Template
    if _partitions.is_grouped(like):
        rows, template, split = _grouped_job(frame, columns, like, weights is not None)
    else:
        template = _partitions.SketchTemplate(like)
        rows = _plainly_named(frame.select(*columns))
        split = _alone if weights is None else _last_as_weights
    result: _Like = template.finish(_summaries(rows, template, split, keeps_missing))
    return result


def profile(
    frame: _typing.Any, *, capacity: int | None = None, seed: int | None = 0
) -> _TableProfile:
    """`streamsketch.profile` of a PySpark DataFrame, in one job.

    A column whose values cannot be keys is left out, and the result's `skipped` says why.
    """
    frame, keeps_missing = _opened(frame)
    of_tables = _functools.partial(_profile, capacity=capacity, seed=_seed_or_entropy(seed))
    template = _partitions.ProfileTemplate(of_tables)
    rows = _plainly_named(frame)
    sent, fields, unsent = [], [], {}
    for plain_name, field in zip(rows.columns, frame.schema, strict=True):
        try:
            fields.append(_pa.field(field.name, _to_arrow_type(field.dataType)))
            sent.append(plain_name)
        except TypeError:
            unsent[field.name] = f"Spark cannot export {field.dataType.simpleString()} to Arrow"
    # Spark sends no batch for no rows, and the profile should have its columns even then.
    header = template.summarise(0, [(_pa.schema(fields).empty_table(), None)])
    split = _functools.partial(_renamed, [field.name for field in fields])
    parts = _summaries(rows.select(*sent), template, split, keeps_missing) if sent else []
    result: _TableProfile = template.finish([header, *parts])
    result.skipped.update(unsent)
    return result


def _opened(frame: _typing.Any) -> tuple[_typing.Any, bool]:
    frame, keeps_missing = _unwrapped(frame)
    if not hasattr(type(frame), "mapInArrow"):
        raise TypeError(
            f"frame must be a PySpark DataFrame, not {type(frame).__name__}; "
            "pass local data to the sketch's update, or to streamsketch.profile"
        )
    return frame, keeps_missing


def _plainly_named(rows: _typing.Any) -> _typing.Any:
    # mapInArrow looks its input up by name, which fails for repeats and for names with a dot.
    names = (_re.sub(r"\W", "_", name) for name in rows.columns)
    return rows.toDF(*(f"{name}_{place}" for place, name in enumerate(names)))


def _grouped_job(
    frame: _typing.Any, columns: list[_typing.Any], grouped: _typing.Any, is_weighted: bool
) -> tuple[_typing.Any, _partitions.Template, _Split]:
    """The rows have the columns of the group, then of the key, and then any weights."""
    for name in grouped._by:
        _place_of(name, frame.columns)
    quoted = ["`{}`".format(name.replace("`", "``")) for name in grouped._by]
    rows = _plainly_named(frame.select(*quoted, *columns))
    keys = rows.columns[len(quoted) :]
    split = _functools.partial(_renamed, [*grouped._by, *keys])
    weights = keys.pop() if is_weighted else None
    template = _partitions.GroupedTemplate(grouped, keys[0] if len(keys) == 1 else keys, weights)
    return rows, template, split


def _summaries(
    rows: _typing.Any, template: _partitions.Template, split: _Split, keeps_missing: bool
) -> _abc.Iterator[_typing.Any]:
    """Run the job, and give the nodes that are left to merge, in order."""
    nodes = rows.mapInArrow(_functools.partial(_summarise, template, split, keeps_missing), _NODE)
    for _ in range(_LEVELS):
        children = nodes.selectExpr("*", f"position div {_partitions.FAN_IN} as parent")
        # A shuffle delivers rows in any order, and some sketches depend on the order of merges.
        children = children.repartition("parent").sortWithinPartitions("position")
        nodes = children.mapInArrow(_merge_children, _NODE)
    return (_pickle.loads(stored) for _, stored in sorted(nodes.collect()))


# The rest run on the executors.


def _alone(batch: _typing.Any) -> tuple[_typing.Any, None]:
    return batch, None


def _last_as_weights(batch: _typing.Any) -> tuple[_typing.Any, _typing.Any]:
    last = batch.num_columns - 1
    return batch.select(range(last)), batch.column(last)


def _renamed(names: list[str], batch: _typing.Any) -> tuple[_typing.Any, None]:
    return _pa.RecordBatch.from_arrays(batch.columns, names), None


def _summarise(
    template: _partitions.Template,
    split: _Split,
    keeps_missing: bool,
    batches: _abc.Iterable[_typing.Any],
) -> _abc.Iterator[_typing.Any]:
    pairs: _partitions.Batches = map(split, batches)
    if keeps_missing:
        pairs = ((_keep_missing(keys), weights) for keys, weights in pairs)
    context = _TaskContext.get()
    assert context is not None
    position = context.partitionId()
    yield _node(position, template.summarise(position, pairs))


def _merge_children(batches: _abc.Iterable[_typing.Any]) -> _abc.Iterator[_typing.Any]:
    rows = (row for batch in batches for row in batch.to_pylist())
    for parent, children in _itertools.groupby(rows, lambda row: row["parent"]):
        parts = (_pickle.loads(child["sketch"]) for child in children)
        yield _node(parent, _partitions.merge_parts(parts))


def _node(position: int, part: object) -> _typing.Any:
    # Unlike pickle, this stores a subclass that was defined in a script or a notebook.
    store: _abc.Callable[[object], bytes] = _cloudpickle.dumps
    return _pa.RecordBatch.from_pydict({"position": [position], "sketch": [store(part)]})
