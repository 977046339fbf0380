"""Quantiles and ranks of numbers and times."""

from .quantiles import Quantiles as Quantiles
