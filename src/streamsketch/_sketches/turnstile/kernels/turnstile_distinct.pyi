from typing import Any

from numpy.typing import NDArray
from typing_extensions import disjoint_base

from streamsketch._engine.kernel import Kernel

@disjoint_base
class TurnstileDistinctKernel(Kernel):
    def _allocate(self) -> None: ...
    def _export(self) -> NDArray[Any]: ...
    def _held_bytes(self) -> int: ...
