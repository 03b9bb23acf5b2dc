"""Numerical parts that the rest of the library, and laws of your own, are built from."""

from jaxrel.numerics._batch import batch
from jaxrel.numerics._beta import inverse_log_betainc, log_betainc, log_betaincc
from jaxrel.numerics._constraints import bounded, constant, positive, real, simplex
from jaxrel.numerics._gamma import inverse_log_gammainc, log_gammainc, log_gammaincc
from jaxrel.numerics._logspace import log1mexp, log1pexp, logdiffexp
from jaxrel.numerics._precision import AccuracyWarning, PrecisionWarning
from jaxrel.numerics._quadrature import integrate
from jaxrel.numerics._roots import find_root

__all__ = [
    "AccuracyWarning",
    "PrecisionWarning",
    "batch",
    "bounded",
    "constant",
    "find_root",
    "integrate",
    "inverse_log_betainc",
    "inverse_log_gammainc",
    "log1mexp",
    "log1pexp",
    "log_betainc",
    "log_betaincc",
    "log_gammainc",
    "log_gammaincc",
    "logdiffexp",
    "positive",
    "real",
    "simplex",
]
