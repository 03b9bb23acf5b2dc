"""The families that configs and the command line can name."""

from jaxrel.distributions._base import Distribution
from jaxrel.distributions._families._bounded import Beta
from jaxrel.distributions._families._first_passage import BirnbaumSaunders, InverseGaussian
from jaxrel.distributions._families._gamma import Gamma, GeneralizedGamma, HalfNormal, Maxwell
from jaxrel.distributions._families._hazards import (
    Gompertz,
    Lindley,
    LinearFailureRate,
    ModifiedWeibull,
    SignedGompertz,
)
from jaxrel.distributions._families._pareto import BurrXII, Lomax, Pareto
from jaxrel.distributions._location_scale import (
    Exponential,
    GumbelMax,
    GumbelMin,
    LogLogistic,
    LogNormal,
    Normal,
    Rayleigh,
    Weibull,
)

_FAMILIES = (
    Exponential,
    Weibull,
    LogNormal,
    LogLogistic,
    Normal,
    Gamma,
    GeneralizedGamma,
    Gompertz,
    GumbelMin,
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
    SignedGompertz,
)


def families() -> dict[str, type[Distribution]]:
    """The built-in continuous families that can be fitted from their class alone, by lower-case name."""
    return {family.__name__.lower(): family for family in _FAMILIES}
