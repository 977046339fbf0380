from typing_extensions import disjoint_base

from .lookup import Lookup

@disjoint_base
class PolynomialKernel(Lookup):
    def _allocate(self) -> None: ...

@disjoint_base
class MultiplyShiftKernel(Lookup):
    def _allocate(self) -> None: ...
