"""Matplotlib figures. Each plot draws on `ax`, or on a new figure, and returns the axes."""

from jaxrel.plots._acceptance import operating_characteristic
from jaxrel.plots._blocks import block_diagram, importance
from jaxrel.plots._contours import likelihood_plot
from jaxrel.plots._curves import hazard_plot, survival_plot, total_time_on_test_plot
from jaxrel.plots._degradation import degradation_paths
from jaxrel.plots._diagram import state_diagram
from jaxrel.plots._life_stress import life_stress
from jaxrel.plots._maintenance import cost_curve
from jaxrel.plots._measures import curves_plot, tornado_plot
from jaxrel.plots._posterior import density_plot, pair_plot, trace_plot
from jaxrel.plots._probability import probability_plot
from jaxrel.plots._recurrent import cumulative_failures
from jaxrel.plots._style import figure
from jaxrel.plots._sweeps import spread_plot, sweep_plot

__all__ = [
    "block_diagram",
    "cost_curve",
    "cumulative_failures",
    "curves_plot",
    "degradation_paths",
    "density_plot",
    "figure",
    "hazard_plot",
    "importance",
    "life_stress",
    "likelihood_plot",
    "operating_characteristic",
    "pair_plot",
    "probability_plot",
    "spread_plot",
    "state_diagram",
    "survival_plot",
    "sweep_plot",
    "tornado_plot",
    "total_time_on_test_plot",
    "trace_plot",
]
