"""Reliability estimation on JAX: lifetime fits and state models, differentiable and batched."""

import importlib
from typing import TYPE_CHECKING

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
from jaxrel.numerics import batch, bounded, positive, real

if TYPE_CHECKING:
    from jaxrel.markov import MarkovChain, SemiMarkov
else:

    def __getattr__(name: str) -> object:
        """State models load on first use, so that a fit starts sooner."""
        if name not in ("markov", "MarkovChain", "SemiMarkov"):
            raise AttributeError(f"module 'jaxrel' has no attribute {name!r}")
        markov = importlib.import_module("jaxrel.markov")
        return markov if name == "markov" else getattr(markov, name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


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
