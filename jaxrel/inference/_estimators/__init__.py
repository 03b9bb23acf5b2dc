"""Estimators other than maximum likelihood."""

from jaxrel.inference._estimators._engine import EstimatorResult
from jaxrel.inference._estimators._moments import fit_moments
from jaxrel.inference._estimators._spacings import fit_spacings
from jaxrel.inference._estimators._squares import fit_least_squares, fit_percentiles, fit_rank_regression

__all__ = [
    "EstimatorResult",
    "fit_least_squares",
    "fit_moments",
    "fit_percentiles",
    "fit_rank_regression",
    "fit_spacings",
]
