"""Sketches that answer how often a key occurred."""

from .count_min import CountMin as CountMin
from .count_sketch import CountSketch as CountSketch
from .tug_of_war import TugOfWar as TugOfWar
