"""Answer questions about a stream too large to keep, in one pass and little memory.

>>> import streamsketch as ss
>>> words = ss.CountMin(epsilon=1e-3, delta=0.01)
>>> words.update(["to", "be", "or", "not", "to", "be"])
>>> words["be"]
2
"""

import importlib as _importlib
import typing as _typing

from ._core.errors import CorruptSketchError, IncompatibleSketchError, RecoveryError
from ._core.estimate import Estimate
from ._core.loading import from_bytes, load
from ._native.cpu import instruction_set as _instruction_set

if _typing.TYPE_CHECKING:
    from . import hashing, reference
    from ._core.median_of_means import median_of_means
    from ._sketches.distinct.bjkst import BJKST
    from ._sketches.distinct.distinct_counter import DistinctCounter
    from ._sketches.distinct.flajolet_martin import FlajoletMartin
    from ._sketches.frequency.count_min import CountMin
    from ._sketches.frequency.count_sketch import CountSketch
    from ._sketches.frequency.tug_of_war import TugOfWar
    from ._sketches.heavy_hitters.heavy_hitter import HeavyHitter
    from ._sketches.heavy_hitters.majority import Majority
    from ._sketches.heavy_hitters.misra_gries import MisraGries
    from ._sketches.heavy_hitters.space_saving import SpaceSaving
    from ._sketches.moments.high_moment import HighMomentSketch
    from ._sketches.moments.stable import StableSketch
    from ._sketches.profiling.column_profile import Profile
    from ._sketches.profiling.table_profile import TableProfile, profile
    from ._sketches.projection.dimension import jl_dimension
    from ._sketches.projection.gaussian import GaussianProjection
    from ._sketches.projection.hadamard import HadamardProjection
    from ._sketches.projection.sparse import SparseProjection
    from ._sketches.sampling.ams_sampler import AMSSampler
    from ._sketches.sampling.reservoir import Reservoir
    from ._sketches.turnstile.distinct import TurnstileDistinct
    from ._sketches.turnstile.heavy_hitters import TurnstileHeavyHitters
    from ._sketches.turnstile.l0_sampler import L0Sampler
    from ._sketches.turnstile.sparse_recovery import SparseRecovery

__version__ = "1.0.0"

__all__ = [
    "BJKST",
    "AMSSampler",
    "CorruptSketchError",
    "CountMin",
    "CountSketch",
    "DistinctCounter",
    "Estimate",
    "FlajoletMartin",
    "GaussianProjection",
    "HadamardProjection",
    "HeavyHitter",
    "HighMomentSketch",
    "IncompatibleSketchError",
    "L0Sampler",
    "Majority",
    "MisraGries",
    "Profile",
    "RecoveryError",
    "Reservoir",
    "SpaceSaving",
    "SparseProjection",
    "SparseRecovery",
    "StableSketch",
    "TableProfile",
    "TugOfWar",
    "TurnstileDistinct",
    "TurnstileHeavyHitters",
    "from_bytes",
    "hashing",
    "jl_dimension",
    "load",
    "median_of_means",
    "profile",
    "reference",
    "simd",
]

# A sketch and its compiled kernel are loaded on first use, which keeps the import quick.
_HOMES = {
    "AMSSampler": "_sketches.sampling.ams_sampler",
    "BJKST": "_sketches.distinct.bjkst",
    "CountMin": "_sketches.frequency.count_min",
    "CountSketch": "_sketches.frequency.count_sketch",
    "DistinctCounter": "_sketches.distinct.distinct_counter",
    "FlajoletMartin": "_sketches.distinct.flajolet_martin",
    "GaussianProjection": "_sketches.projection.gaussian",
    "HadamardProjection": "_sketches.projection.hadamard",
    "HeavyHitter": "_sketches.heavy_hitters.heavy_hitter",
    "HighMomentSketch": "_sketches.moments.high_moment",
    "L0Sampler": "_sketches.turnstile.l0_sampler",
    "Majority": "_sketches.heavy_hitters.majority",
    "MisraGries": "_sketches.heavy_hitters.misra_gries",
    "Profile": "_sketches.profiling.column_profile",
    "Reservoir": "_sketches.sampling.reservoir",
    "SpaceSaving": "_sketches.heavy_hitters.space_saving",
    "SparseProjection": "_sketches.projection.sparse",
    "SparseRecovery": "_sketches.turnstile.sparse_recovery",
    "StableSketch": "_sketches.moments.stable",
    "TableProfile": "_sketches.profiling.table_profile",
    "TugOfWar": "_sketches.frequency.tug_of_war",
    "TurnstileDistinct": "_sketches.turnstile.distinct",
    "TurnstileHeavyHitters": "_sketches.turnstile.heavy_hitters",
    "jl_dimension": "_sketches.projection.dimension",
    "median_of_means": "_core.median_of_means",
    "profile": "_sketches.profiling.table_profile",
}


def simd() -> str:
    """The instruction set that the kernels use: ``"avx2"`` or ``"baseline"``.

    It is chosen at import. Set ``STREAMSKETCH_SIMD=baseline`` to force the portable kernels.
    """
    return _instruction_set()


if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("hashing", "reference"):
            return _importlib.import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(f".{_HOMES[name]}", __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
