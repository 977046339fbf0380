from typing import Any

import numpy as np
from numpy.typing import NDArray

def project_dense(
    seed: int, purpose: int, edges: NDArray[np.uint64], rows: NDArray[Any], out: NDArray[Any]
) -> None: ...
def project_sparse(
    seed: int,
    purpose: int,
    edges: NDArray[np.uint64],
    starts: NDArray[np.int64],
    features: NDArray[np.int64],
    values: NDArray[Any],
    out: NDArray[Any],
) -> None: ...
