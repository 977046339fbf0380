from collections.abc import Sequence

from typing_extensions import disjoint_base

from .column import StridedColumn

@disjoint_base
class StringColumn(StridedColumn):
    def __init__(self, owner: object, address: int, length: int, width: int, tag: int) -> None: ...

@disjoint_base
class OffsetColumn(StringColumn):
    def __init__(
        self, owner: object, address: int, length: int, width: int, tag: int, text: int
    ) -> None: ...

@disjoint_base
class ViewColumn(StringColumn):
    def __init__(
        self, owner: object, address: int, length: int, tag: int, buffers: Sequence[int], sizes: int
    ) -> None: ...
