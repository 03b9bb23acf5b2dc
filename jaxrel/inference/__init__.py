"""Likelihoods, fits, intervals and studies."""

from ._estimate import Estimate
from ._fit import fit, fit_many, maximize
from ._likelihood import log_likelihood
from ._newton import newton
from ._nonparametric import kaplan_meier
from ._result import FitResult
from ._status import FitWarning, Status
from ._study import StudyResult, study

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
