from typing_extensions import disjoint_base

from .column import Column, StridedColumn

@disjoint_base
class NumberColumn(StridedColumn):
    def __init__(
        self,
        owner: object,
        address: int,
        length: int,
        stride: int,
        width: int,
        kind: str,
        swapped: bool = False,
    ) -> None: ...

@disjoint_base
class BitColumn(NumberColumn):
    def __init__(self, owner: object, address: int, length: int, first_bit: int) -> None: ...

@disjoint_base
class TimeColumn(Column):
    def __init__(self, ticks: NumberColumn, tag: int, multiple: int, divisor: int) -> None: ...
