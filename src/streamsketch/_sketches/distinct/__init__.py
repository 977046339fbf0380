"""Distinct counts of insert-only streams."""

from .bjkst import BJKST as BJKST
from .distinct_counter import DistinctCounter as DistinctCounter
from .flajolet_martin import FlajoletMartin as FlajoletMartin
