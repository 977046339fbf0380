"""Sketches that sample the stream."""

from .ams_sampler import AMSSampler as AMSSampler
from .reservoir import Reservoir as Reservoir
