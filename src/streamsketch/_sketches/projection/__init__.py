"""Johnson-Lindenstrauss projections."""

from .dimension import jl_dimension as jl_dimension
from .gaussian import GaussianProjection as GaussianProjection
from .hadamard import HadamardProjection as HadamardProjection
from .sparse import SparseProjection as SparseProjection
