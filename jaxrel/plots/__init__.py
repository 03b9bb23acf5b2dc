"""Matplotlib figures. Each plot draws on `ax`, or on a new figure, and returns the axes."""

from jaxrel.plots._field import forecast_plot, spares_plot
from jaxrel.plots._fits._contours import likelihood_plot
from jaxrel.plots._fits._cox import schoenfeld_plot
from jaxrel.plots._fits._curves import hazard_plot, survival_plot, total_time_on_test_plot
from jaxrel.plots._fits._degradation import degradation_plot
from jaxrel.plots._fits._life_stress import life_stress_plot
from jaxrel.plots._fits._probability import probability_plot
from jaxrel.plots._fits._recurrent import cumulative_failures_plot, growth_plot
from jaxrel.plots._fits._without_family import incidence_plot, kaplan_meier_plot, log_rank_plot
from jaxrel.plots._plans import acceptance_plot, cost_plot
from jaxrel.plots._posterior import pair_plot, posterior_plot, trace_plot
from jaxrel.plots._style import figure
from jaxrel.plots._systems._blocks import block_diagram
from jaxrel.plots._systems._diagram import state_diagram
from jaxrel.plots._systems._measures import curves_plot, importance_plot, spread_plot, sweep_plot, tornado_plot

__all__ = [
    "acceptance_plot",
    "block_diagram",
    "cost_plot",
    "cumulative_failures_plot",
    "curves_plot",
    "degradation_plot",
    "figure",
    "forecast_plot",
    "growth_plot",
    "hazard_plot",
    "importance_plot",
    "incidence_plot",
    "kaplan_meier_plot",
    "life_stress_plot",
    "likelihood_plot",
    "log_rank_plot",
    "pair_plot",
    "posterior_plot",
    "probability_plot",
    "schoenfeld_plot",
    "spares_plot",
    "spread_plot",
    "state_diagram",
    "survival_plot",
    "sweep_plot",
    "tornado_plot",
    "total_time_on_test_plot",
    "trace_plot",
]
