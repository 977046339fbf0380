from typing import Any

from numpy.typing import NDArray
from typing_extensions import disjoint_base

from streamsketch._engine.kernel import Kernel

@disjoint_base
class TableKernel(Kernel):
    @property
    def _table(self) -> NDArray[Any]: ...
    def _merge_in(self, other: Any, sign: int) -> None: ...
    def _export(self) -> NDArray[Any]: ...
    def _held_bytes(self) -> int: ...
