"""Numerical parts that the rest of the library, and laws of your own, are built from."""

from jaxrel.numerics._batch import batch
from jaxrel.numerics._constraints import bounded, constant, positive, real, simplex
from jaxrel.numerics._logspace import log1mexp, log1pexp, logdiffexp
from jaxrel.numerics._precision import PrecisionWarning, warn_if_float32
from jaxrel.numerics._quadrature import integrate
from jaxrel.numerics._roots import find_root

__all__ = [
    "PrecisionWarning",
    "batch",
    "bounded",
    "constant",
    "find_root",
    "integrate",
    "log1mexp",
    "log1pexp",
    "logdiffexp",
    "positive",
    "real",
    "simplex",
    "warn_if_float32",
]
