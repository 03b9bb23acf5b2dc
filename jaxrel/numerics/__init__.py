"""Numerical parts that the rest of the library, and laws of your own, are built from."""

from jaxrel.numerics._calculus._quadrature import integrate
from jaxrel.numerics._calculus._roots import find_root
from jaxrel.numerics._execution._batch import batch
from jaxrel.numerics._parameters._constraints import bounded, constant, positive, real, simplex
from jaxrel.numerics._parameters._module import publish as _publish
from jaxrel.numerics._precision import AccuracyWarning, PrecisionWarning
from jaxrel.numerics._special._beta import inverse_log_betainc, log_betainc, log_betaincc
from jaxrel.numerics._special._gamma import inverse_log_gammainc, log_gammainc, log_gammaincc
from jaxrel.numerics._special._logspace import log1mexp, log1pexp, logdiffexp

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
_publish(globals())
