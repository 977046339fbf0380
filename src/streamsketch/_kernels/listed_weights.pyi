from collections.abc import Iterable

from typing_extensions import disjoint_base

from .column import Column

@disjoint_base
class ListedWeights(Column):
    def __init__(self, weights: Iterable[object], real: bool) -> None: ...
