"""Lifetime laws."""

from jaxrel.distributions._base import Distribution
from jaxrel.distributions._combinators._competing import CompetingRisks
from jaxrel.distributions._combinators._compounds import (
    BinomialCompound,
    GeometricCompound,
    LogarithmicCompound,
    PoissonCompound,
)
from jaxrel.distributions._combinators._dependent import DependentRisks
from jaxrel.distributions._combinators._discrete import Discrete, DiscreteWeibull, Geometric
from jaxrel.distributions._combinators._distortions import Exponentiated, Harris, MarshallOlkin
from jaxrel.distributions._combinators._mixtures import Cured, Mixture, PointMasses
from jaxrel.distributions._combinators._ranks import OrderStatistic, Record
from jaxrel.distributions._combinators._residual import ResidualLife
from jaxrel.distributions._combinators._time import Inverse, Shifted, Truncated
from jaxrel.distributions._combinators._weighted import LengthBiased, Weighted
from jaxrel.distributions._copulas import ClaytonCopula, Copula, FrankCopula, GumbelCopula
from jaxrel.distributions._families._bounded import Beta, Deterministic, Uniform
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
from jaxrel.distributions._families._phase_type import PhaseType
from jaxrel.distributions._families._piecewise import PiecewiseExponential
from jaxrel.distributions._families._spline import SplineHazard
from jaxrel.distributions._fittable import Kernel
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
from jaxrel.distributions._registry import families
from jaxrel.numerics.internal import publish as _publish

__all__ = [
    "Beta",
    "BinomialCompound",
    "BirnbaumSaunders",
    "BurrXII",
    "ClaytonCopula",
    "CompetingRisks",
    "Copula",
    "Cured",
    "DependentRisks",
    "Deterministic",
    "Discrete",
    "DiscreteWeibull",
    "Distribution",
    "Exponential",
    "Exponentiated",
    "FrankCopula",
    "Gamma",
    "GeneralizedGamma",
    "Geometric",
    "GeometricCompound",
    "Gompertz",
    "GumbelCopula",
    "GumbelMax",
    "GumbelMin",
    "HalfNormal",
    "Harris",
    "Inverse",
    "InverseGaussian",
    "Kernel",
    "LengthBiased",
    "Lindley",
    "LinearFailureRate",
    "LogLogistic",
    "LogNormal",
    "LogarithmicCompound",
    "Lomax",
    "MarshallOlkin",
    "Maxwell",
    "Mixture",
    "ModifiedWeibull",
    "Normal",
    "OrderStatistic",
    "Pareto",
    "PhaseType",
    "PiecewiseExponential",
    "PointMasses",
    "PoissonCompound",
    "Rayleigh",
    "Record",
    "ResidualLife",
    "Shifted",
    "SignedGompertz",
    "SplineHazard",
    "Truncated",
    "Uniform",
    "Weibull",
    "Weighted",
    "families",
]
_publish(globals())
