"""Residual life, inequality and information measures, and stochastic orders."""

from jaxrel.ageing._check import Check, check_inequality, majorizes
from jaxrel.ageing._checking import check_ageing, check_order
from jaxrel.ageing._counterexample import CounterexampleSearch, SearchStatus, find_counterexample
from jaxrel.ageing._cumulative import cumulative_residual_entropy, cumulative_residual_inaccuracy, residual_distance
from jaxrel.ageing._entropy import entropy, inaccuracy, kullback_leibler
from jaxrel.ageing._inequality import bonferroni, gini, gini_ageing_index, lorenz, zenga
from jaxrel.ageing._residual import (
    bivariate_mean_residual_life,
    bivariate_quantile_residual_life,
    log_odds_rate,
    mean_inactivity_time,
    mean_residual_life,
    quantile_residual_life,
    reversed_hazard,
)
from jaxrel.ageing._two_sample import ResidualLifeTest, mean_residual_life_test
from jaxrel.numerics.internal import publish as _publish

__all__ = [
    "Check",
    "CounterexampleSearch",
    "ResidualLifeTest",
    "SearchStatus",
    "bivariate_mean_residual_life",
    "bivariate_quantile_residual_life",
    "bonferroni",
    "check_ageing",
    "check_inequality",
    "check_order",
    "cumulative_residual_entropy",
    "cumulative_residual_inaccuracy",
    "entropy",
    "find_counterexample",
    "gini",
    "gini_ageing_index",
    "inaccuracy",
    "kullback_leibler",
    "log_odds_rate",
    "lorenz",
    "majorizes",
    "mean_inactivity_time",
    "mean_residual_life",
    "mean_residual_life_test",
    "quantile_residual_life",
    "residual_distance",
    "reversed_hazard",
    "zenga",
]
_publish(globals())
