"""Sketches of the keys that survive a stream with deletions."""

from .distinct import TurnstileDistinct as TurnstileDistinct
from .heavy_hitters import TurnstileHeavyHitters as TurnstileHeavyHitters
from .l0_sampler import L0Sampler as L0Sampler
from .sparse_recovery import SparseRecovery as SparseRecovery
