from collections.abc import Iterable

from typing_extensions import disjoint_base

from .column import Column

@disjoint_base
class ListedItems(Column):
    def __init__(self, items: Iterable[object]) -> None: ...

@disjoint_base
class ListedKeys(ListedItems):
    def __init__(self, keys: Iterable[object], position: int = 0) -> None: ...

@disjoint_base
class ListedWeights(Column):
    def __init__(self, weights: Iterable[object], count: int, real: bool) -> None: ...
