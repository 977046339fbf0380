from collections.abc import Iterable

from typing_extensions import disjoint_base

from .column import Column

@disjoint_base
class AmountColumn(Column):
    def __init__(self, inner: Column) -> None: ...

@disjoint_base
class ListedAmounts(Column):
    def __init__(self, values: Iterable[object], position: int = 0) -> None: ...
