from typing import Any

from streamsketch._core.binary import Reader
from streamsketch._engine.struct_kernel import StateList
from streamsketch._readers.columns.column import Column

from .group_table import GroupTable
from .names import Names

def merge_states(
    table: GroupTable, by: Column, states: StateList, limit: int
) -> tuple[int, int] | None: ...
def merge_stored(
    table: GroupTable, by: Column, stored: Column, limit: int
) -> tuple[int, int] | None: ...
def stored_states(table: GroupTable, states: StateList) -> list[bytes]: ...
def write_groups(names: Names, stored: list[bytes]) -> bytes: ...
def read_groups(reader: Reader, count: int, width: int) -> tuple[Names, Any]: ...
