from typing import Self, final

from typing_extensions import disjoint_base

from .column import Column
from .number_columns import NumberColumn

@final
class Dictionary:
    def __new__(cls, entries: Column) -> Self: ...

@disjoint_base
class CodedColumn(Column):
    def __init__(
        self, codes: NumberColumn, dictionary: Dictionary, has_gaps: bool = False
    ) -> None: ...

@disjoint_base
class RunCodes(NumberColumn):
    def __init__(self, ends: NumberColumn, first: int, length: int) -> None: ...
