from typing_extensions import disjoint_base

from .table import TableKernel

@disjoint_base
class CountSketchKernel(TableKernel):
    def _allocate(self) -> None: ...
