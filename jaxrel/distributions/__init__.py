"""Lifetime laws."""

from jaxrel.distributions._base import Distribution
from jaxrel.distributions._location_scale import Exponential, LogLogistic, LogNormal, Normal, Weibull
from jaxrel.distributions._registry import families

__all__ = ["Distribution", "Exponential", "LogLogistic", "LogNormal", "Normal", "Weibull", "families"]
