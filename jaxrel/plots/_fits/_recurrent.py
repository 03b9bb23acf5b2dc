"""The cumulative failures of repairable units."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxrel.inference import FitResult
from jaxrel.plots._fits._laws import positive_band
from jaxrel.plots._style import COLOURS, axes_or_new, plain_log_labels
from jaxrel.plots._text import plain_text
from jaxrel.regression import EventHistories, PoissonProcess, mean_cumulative_function


@plain_text()
def cumulative_failures_plot(
    histories: EventHistories,
    result: FitResult | None = None,
    *,
    level: float = 0.95,
    logarithmic: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The mean cumulative function, and a fitted process if one is given, both counted from the earliest entry.

    Pointwise bounds are drawn for the fit, or without one the robust bounds of the estimate. On `logarithmic` axes a
    power law observed from age 0 is a straight line.
    """
    curve = mean_cumulative_function(histories, level=level)
    if result is not None:
        if not isinstance(result.model, PoissonProcess) or np.ndim(result.status):
            raise TypeError(
                "cumulative_failures_plot draws one fit of a process, such as fit(PowerLawProcess, histories)"
            )
        if not np.isfinite(result.loglik):
            raise ValueError(f"the fit cannot be drawn: {result.message}")
    if logarithmic and not len(curve.time):
        raise ValueError("logarithmic axes need at least one event")
    ax, first = axes_or_new(ax), int(logarithmic)
    edges = np.concatenate([[curve.start], curve.time, [curve.end]])[first:]
    mean, lower, upper = (np.append(0.0, y)[first:] for y in (curve.mean, curve.lower, curve.upper))
    ax.stairs(mean, edges, baseline=None, color=COLOURS[1], linewidth=1.5, label="observed", zorder=3)
    band: dict[str, Any] = {"alpha": 0.18, "linewidth": 0, "label": f"{100 * level:g}% bounds"}
    if result is None and np.isfinite(curve.lower).any():
        ax.fill_between(
            edges, np.append(lower, lower[-1]), np.append(upper, upper[-1]), step="post", color=COLOURS[1], **band
        )
    if result is not None:
        ages = np.geomspace(edges[0], curve.end, 200) if logarithmic else np.linspace(edges[0], curve.end, 201)[1:]
        fitted, low, high = positive_band(
            result, lambda process: process.expected_events(ages, since=curve.start), level
        )
        ax.plot(ages, fitted, color=COLOURS[0], label=f"{type(result.model).__name__} fit")
        ax.fill_between(ages, low, high, color=COLOURS[0], **band)
    if logarithmic:
        ax.set(xscale="log", yscale="log")
        plain_log_labels(ax)
    else:
        ax.set(xlim=(curve.start, curve.end), ylim=(0, None))
    ax.set(xlabel="Age", ylabel="Cumulative failures per unit")
    ax.legend(frameon=False, loc="upper left")
    return ax
