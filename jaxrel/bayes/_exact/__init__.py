"""Posteriors without a Markov chain, Lindley's approximation, and prediction."""

from jaxrel.bayes._exact._lindley import lindley
from jaxrel.bayes._exact._methods import METHODS as METHODS
from jaxrel.bayes._exact._predictive import PredictiveCheck, predictive, predictive_check

__all__ = ["PredictiveCheck", "lindley", "predictive", "predictive_check"]
