from typing_extensions import disjoint_base

from .column import Column, StridedColumn

class IntervalColumn(StridedColumn):
    def __init__(self, owner: object, address: int, length: int, width: int) -> None: ...
    def counts_months(self, validity: int, first_bit: int) -> bool: ...

@disjoint_base
class SpelledUuidColumn(Column):
    def __init__(self, text: Column) -> None: ...
