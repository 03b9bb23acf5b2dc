"""Reliability estimation on JAX: lifetime fits and state models, differentiable and batched."""

from jaxrel.data import Sample
from jaxrel.distributions import (
    CompetingRisks,
    Deterministic,
    Distribution,
    Exponential,
    Gamma,
    LogLogistic,
    LogNormal,
    Mixture,
    Normal,
    Weibull,
)
from jaxrel.inference import FitWarning, fit, fit_many, log_likelihood, maximize
from jaxrel.markov import MarkovChain, SemiMarkov
from jaxrel.numerics import batch, bounded, positive, real

__version__ = "0.1.0"

__all__ = [
    "CompetingRisks",
    "Deterministic",
    "Distribution",
    "Exponential",
    "FitWarning",
    "Gamma",
    "LogLogistic",
    "LogNormal",
    "MarkovChain",
    "Mixture",
    "Normal",
    "Sample",
    "SemiMarkov",
    "Weibull",
    "batch",
    "bounded",
    "fit",
    "fit_many",
    "log_likelihood",
    "maximize",
    "positive",
    "real",
]
