"""Lifetime laws."""

from ._base import Distribution
from ._location_scale import Exponential, LogLogistic, LogNormal, Normal, Weibull
from ._registry import families

__all__ = ["Distribution", "Exponential", "LogLogistic", "LogNormal", "Normal", "Weibull", "families"]
