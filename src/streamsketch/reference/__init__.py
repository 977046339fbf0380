"""Pure-Python twins of the compiled classes: same arguments, same state, same answers.

Each is the textbook algorithm on Python's big integers, short enough to learn from, and hundreds
of times slower. The tests hold every kernel equal to its twin.
"""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from ._distinct import BJKST, DistinctCounter, FlajoletMartin
    from ._frequency import CountMin, CountSketch, TugOfWar
    from ._hashing import MultiplyShiftHash, PolynomialHash, SignHash
    from ._heavy_hitters import Majority, MisraGries, SpaceSaving
    from ._moments import HighMomentSketch, StableSketch
    from ._profiling import Profile
    from ._projection import GaussianProjection, HadamardProjection, SparseProjection
    from ._sampling import AMSSampler, Reservoir
    from ._turnstile import L0Sampler, SparseRecovery, TurnstileDistinct, TurnstileHeavyHitters

__all__ = [
    "BJKST",
    "AMSSampler",
    "CountMin",
    "CountSketch",
    "DistinctCounter",
    "FlajoletMartin",
    "GaussianProjection",
    "HadamardProjection",
    "HighMomentSketch",
    "L0Sampler",
    "Majority",
    "MisraGries",
    "MultiplyShiftHash",
    "PolynomialHash",
    "Profile",
    "Reservoir",
    "SignHash",
    "SpaceSaving",
    "SparseProjection",
    "SparseRecovery",
    "StableSketch",
    "TugOfWar",
    "TurnstileDistinct",
    "TurnstileHeavyHitters",
]

_MODULES = {
    "_distinct": ("BJKST", "DistinctCounter", "FlajoletMartin"),
    "_hashing": ("MultiplyShiftHash", "PolynomialHash", "SignHash"),
    "_heavy_hitters": ("Majority", "MisraGries", "SpaceSaving"),
    "_moments": ("HighMomentSketch", "StableSketch"),
    "_profiling": ("Profile",),
    "_projection": ("GaussianProjection", "HadamardProjection", "SparseProjection"),
    "_sampling": ("AMSSampler", "Reservoir"),
    "_frequency": ("CountMin", "CountSketch", "TugOfWar"),
    "_turnstile": ("L0Sampler", "SparseRecovery", "TurnstileDistinct", "TurnstileHeavyHitters"),
}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                twin = getattr(_importlib.import_module(f".{module}", __name__), name)
                twin.__module__ = __name__
                return twin
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
