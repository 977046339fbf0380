"""Summaries that find the frequent keys of an insert-only stream."""

from .heavy_hitter import HeavyHitter as HeavyHitter
from .majority import Majority as Majority
from .misra_gries import MisraGries as MisraGries
from .space_saving import SpaceSaving as SpaceSaving
