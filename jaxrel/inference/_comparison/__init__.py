"""Tests of fit, comparisons of fits, and estimates that assume no family."""

from jaxrel.inference._comparison._convex import convex_hazard
from jaxrel.inference._comparison._goodness import GoodnessOfFit, goodness_of_fit
from jaxrel.inference._comparison._ranking import Ranking, rank_families
from jaxrel.inference._comparison._ratio import LikelihoodRatioTest, likelihood_ratio_test
from jaxrel.inference._comparison._turnbull import turnbull
from jaxrel.inference._nonparametric import nelson_aalen, total_time_on_test

__all__ = [
    "GoodnessOfFit",
    "LikelihoodRatioTest",
    "Ranking",
    "convex_hazard",
    "goodness_of_fit",
    "likelihood_ratio_test",
    "nelson_aalen",
    "rank_families",
    "total_time_on_test",
    "turnbull",
]
