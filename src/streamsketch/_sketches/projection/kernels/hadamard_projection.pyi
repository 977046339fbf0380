from typing import Any

import numpy as np
from numpy.typing import NDArray

def draw(
    seed: int, purpose: int, features: int, components: int, order: int, rounds: int
) -> tuple[NDArray[np.float32], NDArray[np.uint32]]: ...
def project_dense(
    signs: NDArray[np.float32],
    picks: NDArray[np.uint32],
    order: int,
    rounds: int,
    rows: NDArray[Any],
    out: NDArray[Any],
) -> None: ...
def project_sparse(
    signs: NDArray[np.float32],
    picks: NDArray[np.uint32],
    order: int,
    rounds: int,
    starts: NDArray[np.int64],
    features: NDArray[np.int64],
    values: NDArray[Any],
    out: NDArray[Any],
) -> None: ...
