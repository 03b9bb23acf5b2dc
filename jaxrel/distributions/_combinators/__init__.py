"""Laws made from other laws."""

from jaxrel.distributions._combinators._competing import CompetingRisks
from jaxrel.distributions._combinators._compounds import (
    BinomialCompound,
    GeometricCompound,
    LogarithmicCompound,
    PoissonCompound,
)
from jaxrel.distributions._combinators._distortions import Exponentiated, Harris, MarshallOlkin
from jaxrel.distributions._combinators._mixtures import Cured, Mixture, PointMasses
from jaxrel.distributions._combinators._ranks import OrderStatistic, Record
from jaxrel.distributions._combinators._time import Inverse, Shifted, Truncated

__all__ = [
    "BinomialCompound",
    "CompetingRisks",
    "Cured",
    "Exponentiated",
    "GeometricCompound",
    "Harris",
    "Inverse",
    "LogarithmicCompound",
    "MarshallOlkin",
    "Mixture",
    "OrderStatistic",
    "PointMasses",
    "PoissonCompound",
    "Record",
    "Shifted",
    "Truncated",
]
