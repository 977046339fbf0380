from typing import Any

from typing_extensions import disjoint_base

from streamsketch._engine.kernel import Kernel

@disjoint_base
class ReservoirKernel(Kernel):
    def _allocate(self) -> None: ...
    def _export(self) -> Any: ...
    def _held_bytes(self) -> int: ...
