from typing import Any, final

from typing_extensions import disjoint_base

from streamsketch._engine.kernel import Kernel

@disjoint_base
class AMSSamplerKernel(Kernel):
    def _allocate(self) -> None: ...
    def _export(self) -> Any: ...
    def _held_bytes(self) -> int: ...

@final
class Tracker: ...
