"""Contours of a likelihood."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from jaxrel.inference import EstimatorResult
from jaxrel.inference.internal import by_likelihood, estimator_name, likelihood_surface, solution_of
from jaxrel.numerics.internal import check_level
from jaxrel.plots._fits._laws import Fit, one_fit
from jaxrel.plots._style import COLOURS, DASHES, axes_or_new, plain_log_labels
from jaxrel.plots._text import literal, plain_text


@plain_text()
def likelihood_plot(
    result: Fit,
    *,
    levels: Sequence[float] = (0.5, 0.9, 0.95, 0.99),
    parameters: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Joint confidence regions of two parameters of a fit: 2 (max loglik - loglik) <= chi2_2(level).

    Any further parameters are at their best for each point. A region that has not closed far from the estimate is
    left open, and the plot says so.

    Args:
        result: One fit. The estimate of another method is marked on the regions of the likelihood.
        levels: The confidence of each region.
        parameters: Two of `result.labels`, by default the first two.
    """
    given = one_fit(result)
    result = by_likelihood(given) if isinstance(given, EstimatorResult) else given
    if not result.converged:
        raise ValueError(f"the likelihood has no peak to draw contours around: {result.message}")
    levels = sorted(set(levels))
    for level in levels or [np.nan]:
        check_level(level)
    drops = -np.log1p(-np.array(levels))
    others = [given.model] if isinstance(given, EstimatorResult) else []
    names, points, drop, closed, estimates = likelihood_surface(solution_of(result), parameters, drops[-1], others)

    ax = axes_or_new(ax)
    styles = [DASHES[index % len(DASHES)] for index in range(len(levels))]
    lines = ax.contour(*points, drop, levels=drops, colors=COLOURS[0], linestyles=styles)
    marks, labels = ax.plot(*estimates[0], "+", color=COLOURS[1], markersize=10, markeredgewidth=2), ["estimate"]
    if isinstance(given, EstimatorResult):
        marks += ax.plot(*estimates[1], "x", color=COLOURS[2], markersize=8, markeredgewidth=2)
        labels = ["maximum likelihood", estimator_name(given)]
    reached = np.vstack([estimates, *(path.vertices for path in lines.get_paths())])
    for axis, name, low, high in zip("xy", names, reached.min(axis=0), reached.max(axis=0), strict=True):
        logarithmic = low > 0 and high > 10 * low
        ends = np.log([low, high]) if logarithmic else np.array([low, high])
        ends = ends + np.array([-0.06, 0.3 if axis == "x" else 0.06]) * np.ptp(ends)
        ax.set(**{f"{axis}scale": "log" if logarithmic else "linear", f"{axis}label": literal(name)})
        ax.set(**{f"{axis}lim": np.exp(ends) if logarithmic else ends})
    plain_log_labels(ax)
    labels += [f"{100 * level:g}%" for level in levels]
    title = None if closed else "The widest is open"
    ax.legend([*marks, *lines.legend_elements()[0]], labels, frameon=False, loc="upper right", title=title)
    return ax
