from typing_extensions import disjoint_base

from .column import StridedColumn

class PaddedBytesColumn(StridedColumn): ...

@disjoint_base
class PaddedTextColumn(StridedColumn):
    def __init__(
        self, owner: object, address: int, length: int, stride: int, width: int, swapped: bool
    ) -> None: ...
