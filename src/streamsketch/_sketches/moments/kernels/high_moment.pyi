import numpy as np
from numpy.typing import NDArray
from typing_extensions import disjoint_base

from streamsketch._engine.kernel import Kernel

@disjoint_base
class HighMomentKernel(Kernel):
    def _allocate(self) -> None: ...
    def _export(self) -> NDArray[np.float64]: ...
    def _held_bytes(self) -> int: ...
