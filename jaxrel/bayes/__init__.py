"""Posteriors of any model, and Bayes estimates of any function of it."""

from jaxrel.bayes import _exact
from jaxrel.bayes._exact import *  # noqa: F403
from jaxrel.bayes._posterior import posterior, posterior_of
from jaxrel.bayes._result import Posterior

__all__ = ["Posterior", "posterior", "posterior_of"]
__all__ += _exact.__all__
