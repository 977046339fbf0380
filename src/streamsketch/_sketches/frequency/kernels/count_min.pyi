from typing_extensions import disjoint_base

from .table import TableKernel

@disjoint_base
class CountMinKernel(TableKernel):
    def _allocate(self) -> None: ...
    @property
    def _negatives(self) -> int: ...
