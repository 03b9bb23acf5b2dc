"""Matplotlib figures. Each plot draws on `ax`, or on a new figure, and returns the axes."""

from jaxrel.plots._probability import probability_plot
from jaxrel.plots._style import figure
from jaxrel.plots._sweeps import spread_plot, sweep_plot

__all__ = ["figure", "probability_plot", "spread_plot", "sweep_plot"]
