"""Sketches of frequency moments and norms."""

from .high_moment import HighMomentSketch as HighMomentSketch
from .stable import StableSketch as StableSketch
