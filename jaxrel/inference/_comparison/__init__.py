"""Tests of fit, comparisons of fits, and estimates that assume no family."""

from jaxrel.inference._comparison._goodness import GoodnessOfFit, goodness_of_fit
from jaxrel.inference._comparison._ranking import Ranking, rank_families
from jaxrel.inference._comparison._ratio import LikelihoodRatioTest, likelihood_ratio_test

__all__ = [
    "GoodnessOfFit",
    "LikelihoodRatioTest",
    "Ranking",
    "goodness_of_fit",
    "likelihood_ratio_test",
    "rank_families",
]
