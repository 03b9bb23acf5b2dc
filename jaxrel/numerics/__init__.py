"""Numerical parts that the rest of the library, and laws of your own, are built from."""

from ._batch import batch
from ._constraints import bounded, constant, positive, real, simplex
from ._logspace import log1mexp, log1pexp, logdiffexp
from ._precision import PrecisionWarning, warn_if_float32
from ._quadrature import integrate
from ._roots import find_root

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
