"""Families beyond the common location-scale ones."""

from jaxrel.distributions._families._bounded import Beta, Deterministic, Uniform
from jaxrel.distributions._families._extreme import Gumbel, GumbelMax, Rayleigh
from jaxrel.distributions._families._first_passage import BirnbaumSaunders, InverseGaussian
from jaxrel.distributions._families._gamma import Gamma, HalfNormal, Maxwell
from jaxrel.distributions._families._generalized_gamma import GeneralizedGamma
from jaxrel.distributions._families._hazards import Gompertz, Lindley, LinearFailureRate, ModifiedWeibull
from jaxrel.distributions._families._pareto import BurrXII, Lomax, Pareto
from jaxrel.distributions._families._phase_type import PhaseType

__all__ = [
    "Beta",
    "BirnbaumSaunders",
    "BurrXII",
    "Deterministic",
    "Gamma",
    "GeneralizedGamma",
    "Gompertz",
    "Gumbel",
    "GumbelMax",
    "HalfNormal",
    "InverseGaussian",
    "Lindley",
    "LinearFailureRate",
    "Lomax",
    "Maxwell",
    "ModifiedWeibull",
    "Pareto",
    "PhaseType",
    "Rayleigh",
    "Uniform",
]
