"""How many components a projection needs."""

from __future__ import annotations

import math

from streamsketch._core.arguments import DEFAULT_DELTA, fraction, whole
from streamsketch._core.naming import exported


@exported
def jl_dimension(n_points: int, epsilon: float, delta: float = DEFAULT_DELTA) -> int:
    """The components that keep every distance among `n_points` points within ``1 ± epsilon``.

    A `GaussianProjection` of this size fails with probability at most `delta`, whatever the
    points and their number of features. The other two projections have the same variance, but
    weaker tail bounds.

    `epsilon` bounds distances. To bound their squares by ``1 ± e``, as scikit-learn's
    ``johnson_lindenstrauss_min_dim`` does, pass ``sqrt(1 + e) - 1``.

    Examples
    --------
    >>> jl_dimension(1_000_000, epsilon=0.1, delta=0.01)
    3335
    """
    n_points = whole("n_points", n_points)
    epsilon, delta = fraction("epsilon", epsilon), fraction("delta", delta)
    if n_points == 1:
        return 1
    # By Chernoff's bound for chi-square, k components stretch one distance too far with
    # probability at most exp(-k (ε² - ε³/3)), and shrink it too far with less. There are two such
    # events for each pair of points.
    exponent = math.log(n_points * (n_points - 1)) - math.log(delta)
    components = exponent / epsilon / epsilon / (1 - epsilon / 3)
    if math.isinf(components):
        raise ValueError(f"no projection can reach epsilon={epsilon}; use a larger one")
    return math.ceil(components)
