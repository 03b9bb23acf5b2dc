"""Reliability estimation on JAX: lifetime fits and state models, differentiable and batched."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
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
else:
    _PACKAGES = ("numerics", "distributions", "data", "inference", "markov")
    _OTHER_PACKAGES = ("systems", "ageing", "bayes", "regression", "planning", "plots", "app")

    def __getattr__(name: str) -> object:
        """Packages load on first use, so that a command starts sooner."""
        if name in _PACKAGES + _OTHER_PACKAGES:
            return importlib.import_module(f"jaxrel.{name}")
        for package in map(__getattr__, _PACKAGES if name in __all__ else ()):
            if name in package.__all__:
                return getattr(package, name)
        raise AttributeError(f"module 'jaxrel' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*__all__, *_PACKAGES, *_OTHER_PACKAGES, "__version__"})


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
