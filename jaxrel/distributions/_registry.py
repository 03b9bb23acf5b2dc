"""The families that configs and the command line can name."""

from jaxrel.distributions._base import Distribution
from jaxrel.distributions._families import (
    Beta,
    BirnbaumSaunders,
    BurrXII,
    Gamma,
    GeneralizedGamma,
    Gompertz,
    Gumbel,
    GumbelMax,
    HalfNormal,
    InverseGaussian,
    Lindley,
    LinearFailureRate,
    Lomax,
    Maxwell,
    ModifiedWeibull,
    Pareto,
    Rayleigh,
)
from jaxrel.distributions._location_scale import Exponential, LogLogistic, LogNormal, Normal, Weibull

_FAMILIES = (
    Exponential,
    Weibull,
    LogNormal,
    LogLogistic,
    Normal,
    Gamma,
    GeneralizedGamma,
    Gompertz,
    Gumbel,
    GumbelMax,
    Lomax,
    Pareto,
    BurrXII,
    InverseGaussian,
    BirnbaumSaunders,
    Rayleigh,
    HalfNormal,
    Maxwell,
    Lindley,
    LinearFailureRate,
    ModifiedWeibull,
    Beta,
)


def families() -> dict[str, type[Distribution]]:
    """The built-in families that can be fitted from their class alone, by lower-case name."""
    return {family.__name__.lower(): family for family in _FAMILIES}
