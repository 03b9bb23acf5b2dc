"""Likelihoods, fits, intervals and studies."""

from jaxrel.inference._estimate import Estimate
from jaxrel.inference._fit import fit, fit_many, maximize
from jaxrel.inference._likelihood import log_likelihood
from jaxrel.inference._newton import newton
from jaxrel.inference._nonparametric import kaplan_meier
from jaxrel.inference._result import FitResult
from jaxrel.inference._status import FitWarning, Status
from jaxrel.inference._study import StudyResult, study

__all__ = [
    "Estimate",
    "FitResult",
    "FitWarning",
    "Status",
    "StudyResult",
    "fit",
    "fit_many",
    "kaplan_meier",
    "log_likelihood",
    "maximize",
    "newton",
    "study",
]
