"""Tables, taken apart into named columns a batch at a time."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .arrays import field_column
from .arrow import Export, chained, is_in_memory, speaks_arrow
from .arrow_parts import Array
from .arrow_types import Reader
from .columns.column import Column
from .frames import frame_columns, is_series, series_column, started
from .sources import is_container, open_source


class Batch(NamedTuple):
    """`columns` pairs each name with what `update` takes, or the error that says why it cannot.

    Names may repeat, as a table's may. A column of Python objects can still fail in `update`.
    `rows` is None only for a mapping of columns that have no length.
    """

    columns: list[tuple[Hashable, Any]]
    rows: int | None


class Table(NamedTuple):
    """`rows` is None for a stream. A table with a schema gives at least one batch."""

    batches: Iterator[Batch]
    rows: int | None


@contextlib.contextmanager
def open_table(table: Any) -> Iterator[Table]:
    """A frame, an Arrow stream, a mapping of columns, a structured array, or an iterable of those.

    One that is all in memory is a single batch. Leaving the block lets go of a stream.
    """
    with contextlib.ExitStack() as stack:
        opened = _open(table, stack)
        if opened is None:
            if not isinstance(table, Iterable) or isinstance(table, str | bytes):
                raise _not_a_table(table)
            opened = Table(stack.enter_context(contextlib.closing(_batches_of_each(table))), None)
        yield opened


def _batches_of_each(tables: Iterable[Any]) -> Generator[Batch]:
    for table in tables:
        with contextlib.ExitStack() as stack:
            opened = _open(table, stack)
            if opened is None:
                raise _not_a_table(table)
            yield from opened.batches


def _open(table: Any, stack: contextlib.ExitStack) -> Table | None:
    if (named := frame_columns(table)) is not None:
        columns = [(name, _tried(series_column, series, "keys")) for name, series in named]
        return _whole(Batch(columns, len(table)))
    if isinstance(table, np.ndarray) and table.dtype.names is not None and table.ndim == 1:
        fields = [(name, _tried(field_column, table, name)) for name in table.dtype.names]
        return _whole(Batch(list(fields), len(table)))
    if isinstance(table, Mapping):
        return _whole(_mapped(table))
    if is_series(table) or (isinstance(table, np.ndarray) and table.dtype != object):
        raise _not_a_table(table)
    if not speaks_arrow(table := started(table)):
        return None
    export = stack.enter_context(Export(table))
    if export.field.format != "+s":
        raise _not_a_table(table)
    fields_read = [
        (field.name, _tried(export.member_reader, index, "keys"))
        for index, field in enumerate(export.field.children)
    ]
    if export.is_whole:
        return _whole(_batch(fields_read, list(export)))
    return Table(stack.enter_context(contextlib.closing(_streamed(fields_read, export))), None)


def _whole(batch: Batch) -> Table:
    return Table(iter((batch,)), batch.rows)


def _tried(make: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return make(*arguments)
    except (TypeError, ValueError) as error:
        # The traceback would keep the batch in memory for as long as the error is kept.
        error.__context__ = None
        return error.with_traceback(None)


def _batch(readers: list[tuple[str, Reader | Exception]], arrays: list[Array]) -> Batch:
    columns: list[tuple[Hashable, Any]] = [
        (name, read if isinstance(read, Exception) else _tried(chained, map(read, arrays)))
        for name, read in readers
    ]
    return Batch(columns, sum(array.length for array in arrays))


def _streamed(readers: list[tuple[str, Reader | Exception]], export: Export) -> Generator[Batch]:
    is_empty = True
    for array in export:
        is_empty = False
        yield _batch(readers, [array])
    if is_empty:
        yield _batch(readers, [])


def _mapped(table: Mapping[Hashable, Any]) -> Batch:
    if table and not any(map(is_container, table.values())):
        raise TypeError(
            "a mapping must hold a column under each name, not one value; "
            "gather rows into columns, as pandas.DataFrame(rows) does"
        )
    columns = [(name, _tried(_opened_if_whole, values)) for name, values in table.items()]
    lengths = [
        column.length if isinstance(column, Column) else len(column)
        for _, column in columns
        if isinstance(column, Column | list | tuple)
    ]
    return Batch(columns, max(lengths, default=None if table else 0))


def _opened_if_whole(values: Any) -> Any:
    """A stream can be opened only once, so that is left to `update`."""
    is_whole = isinstance(values, np.ndarray) or is_series(values) or is_in_memory(values)
    if is_container(values) and not is_whole:
        return values
    with open_source(values, "keys", "a list that holds it") as source:
        return next(source.batches) if source.batches is not None else values


def _not_a_table(value: object) -> TypeError:
    return TypeError(
        "expected a table (a dataframe, an Arrow stream, a mapping of names to columns, a "
        f"structured array, or an iterable of those), not {type(value).__name__}; "
        'for one column pass {"name": column}'
    )
