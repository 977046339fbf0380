from typing_extensions import disjoint_base

from .column import StridedColumn

LEAST_SCALE: int

@disjoint_base
class DecimalColumn(StridedColumn):
    def __init__(
        self,
        owner: object,
        address: int,
        length: int,
        width: int,
        scale: int | None,
        has_sign: bool = True,
    ) -> None: ...
