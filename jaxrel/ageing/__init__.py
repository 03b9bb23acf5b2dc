"""Residual life, inequality and information measures, and stochastic orders."""

from jaxrel.ageing._inequality import bonferroni, gini, gini_ageing_index, lorenz, zenga
from jaxrel.ageing._residual import (
    log_odds_rate,
    mean_inactivity_time,
    mean_residual_life,
    quantile_residual_life,
    reversed_hazard,
)

__all__ = [
    "bonferroni",
    "gini",
    "gini_ageing_index",
    "log_odds_rate",
    "lorenz",
    "mean_inactivity_time",
    "mean_residual_life",
    "quantile_residual_life",
    "reversed_hazard",
    "zenga",
]
