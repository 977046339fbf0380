"""The subsampled randomised Hadamard transform."""

from __future__ import annotations

from streamsketch._core.naming import exported

from .design import Projection
from .kernels import hadamard_projection as kernel
from .rows import Compressed, Reals


class HadamardDesign(Projection):
    _PURPOSE = 69

    @property
    def _order(self) -> int:
        """The size of the Hadamard matrix: the least power of two that holds input and output."""
        return 1 << (max(self.n_features, self.n_components) - 1).bit_length()

    def _footprint(self) -> int:
        # Signs, sampled outputs, and the padded row being transformed.
        return 4 * self.n_features + 4 * self.n_components + 8 * self._order

    @property
    def _costs(self) -> tuple[int, int]:
        return 2, self.n_components // 4 + 1


@exported
class HadamardProjection(HadamardDesign):
    """Shorten long dense vectors and keep their distances, in O(d log d) time for d features.

    A vector gets a random sign on each feature, zeros up to a power of two, and a Walsh-Hadamard
    transform, which spreads its length over all outputs; `n_components` of them are kept.

    A squared length is unbiased, with a relative variance of at most ``2 / n_components``, as
    under `GaussianProjection`. The proven tail bound is weaker by a logarithmic factor. It holds
    four bytes for each feature and component. For sparse rows, `SparseProjection` is quicker.

    Parameters
    ----------
    n_features, n_components
        The length of a vector before and after. Neither need be a power of two.
    seed
        Equal settings give the same matrix everywhere. None draws a fresh seed.

    Examples
    --------
    >>> import numpy as np
    >>> projection = HadamardProjection(10_000, 400)
    >>> short = projection.transform(np.ones((3, 10_000), np.float32))  # each of length 100
    >>> short.shape, short.dtype.name, bool(90 < np.linalg.norm(short[0]) < 110)
    ((3, 400), 'float32', True)
    """

    def _allocate(self) -> None:
        self._signs, self._picks = kernel.draw(
            self.seed, self._PURPOSE, self.n_features, self.n_components, self._order
        )

    def _project_dense(self, rows: Reals, out: Reals) -> None:
        kernel.project_dense(self._signs, self._picks, self._order, rows, out)

    def _project_sparse(self, rows: Compressed, out: Reals) -> None:
        kernel.project_sparse(self._signs, self._picks, self._order, *rows, out)
