"""Posteriors of any model, and Bayes estimates of any function of it."""

from jaxrel.bayes._criteria import PredictiveScore, leave_one_out, waic
from jaxrel.bayes._methods._lindley import lindley_approximation
from jaxrel.bayes._numpyro._bridge import to_numpyro
from jaxrel.bayes._posterior import Bayesian, posterior, posterior_of
from jaxrel.bayes._predictive import PredictiveCheck, predictive, predictive_check
from jaxrel.bayes._prior import default_priors
from jaxrel.bayes._result import Posterior
from jaxrel.numerics.internal import publish as _publish

__all__ = [
    "Bayesian",
    "Posterior",
    "PredictiveCheck",
    "PredictiveScore",
    "default_priors",
    "leave_one_out",
    "lindley_approximation",
    "posterior",
    "posterior_of",
    "predictive",
    "predictive_check",
    "to_numpyro",
    "waic",
]
_publish(globals())
