"""Estimators other than maximum likelihood."""

from jaxrel.inference._estimators._engine import EstimatorResult
from jaxrel.inference._estimators._linear import fit_blue
from jaxrel.inference._estimators._moments import fit_moments
from jaxrel.inference._estimators._spacings import fit_spacings
from jaxrel.inference._estimators._squares import fit_least_squares, fit_percentiles, fit_rank_regression
from jaxrel.inference._estimators._zero_failure import zero_failure_bound

__all__ = [
    "EstimatorResult",
    "fit_blue",
    "fit_least_squares",
    "fit_moments",
    "fit_percentiles",
    "fit_rank_regression",
    "fit_spacings",
    "zero_failure_bound",
]
