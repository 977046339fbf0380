from typing import Any

import numpy as np
from numpy.typing import NDArray

def draw(seed: int, purpose: int, first: int, matrix: NDArray[Any]) -> None: ...
def project_sparse(
    matrix: NDArray[Any],
    starts: NDArray[np.int64],
    features: NDArray[np.int64],
    values: NDArray[Any],
    out: NDArray[Any],
) -> None: ...
