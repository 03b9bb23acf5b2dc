"""Contours of a likelihood."""

from collections.abc import Sequence

import jax
import numpy as np
from matplotlib.axes import Axes

from jaxrel.inference import FitResult
from jaxrel.inference._comparison._replicates import require_estimate
from jaxrel.inference._estimate import check_level
from jaxrel.numerics import batch
from jaxrel.plots._style import COLOURS, DASHES, axes_or_new, plain_log_labels
from jaxrel.plots._text import literal, plain_text

_POINTS = 161
_WIDENINGS = 5


@plain_text()
def likelihood_plot(
    result: FitResult, *, levels: Sequence[float] = (0.5, 0.9, 0.95, 0.99), ax: Axes | None = None
) -> Axes:
    """Joint confidence regions of a fit with two free parameters: 2 (max loglik - loglik) <= chi2_2(level).

    A region that has not closed far from the estimate is left open, and the plot says so.

    Args:
        result: One fit. Hold any further parameters with `fixed=`.
        levels: The confidence of each region.
    """
    require_estimate(result, "the fit")
    if len(result.labels) != 2:
        raise ValueError(f"contours need two free parameters, not {', '.join(result.labels)}: hold others with fixed=")
    levels = sorted(set(levels))
    for level in levels or [np.nan]:
        check_level(level)
    drops = -np.log1p(-np.array(levels))
    points, drop, closed = _surface(result, drops[-1])

    ax = axes_or_new(ax)
    styles = [DASHES[index % len(DASHES)] for index in range(len(levels))]
    lines = ax.contour(*points, drop, levels=drops, colors=COLOURS[0], linestyles=styles)
    estimate = np.asarray(result._settings.space.natural(result._x))
    marks = ax.plot(*estimate, "+", color=COLOURS[1], markersize=10, markeredgewidth=2)
    reached = np.vstack([estimate, *(path.vertices for path in lines.get_paths())])
    for axis, name, low, high in zip("xy", result.labels, reached.min(axis=0), reached.max(axis=0), strict=True):
        logarithmic = low > 0 and high > 10 * low
        ends = np.log([low, high]) if logarithmic else np.array([low, high])
        ends = ends + np.array([-0.06, 0.3 if axis == "x" else 0.06]) * np.ptp(ends)
        ax.set(**{f"{axis}scale": "log" if logarithmic else "linear", f"{axis}label": literal(name)})
        ax.set(**{f"{axis}lim": np.exp(ends) if logarithmic else ends})
    plain_log_labels(ax)
    labels = ["estimate", *(f"{100 * level:g}%" for level in levels)]
    title = None if closed else "The widest is open"
    ax.legend([*marks, *lines.legend_elements()[0]], labels, frameon=False, loc="upper right", title=title)
    return ax


def _surface(result: FitResult, deepest: float) -> tuple[np.ndarray, np.ndarray, bool]:
    """The parameters and the drop in log-likelihood on a grid along the axes of the Wald ellipse."""
    problem = result._problem
    evaluate = batch(jax.jit(lambda x: (problem.space.natural(x), problem.loss(x))))
    root = np.linalg.cholesky(np.asarray(result._x_covariance)) * np.sqrt(2 * deepest)
    for widening in range(_WIDENINGS):
        # The grid stays fine near the estimate as it widens.
        steps = np.sinh(np.linspace(-1, 1, _POINTS) * (1.3 + 0.7 * widening))
        points, loss = evaluate(np.asarray(result._x) + np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2) @ root.T)
        drop = np.asarray(loss).reshape(_POINTS, _POINTS) + float(result.loglik)
        if closed := not (np.concatenate([drop[0], drop[-1], drop[:, 0], drop[:, -1]]) < deepest).any():
            break
    return np.asarray(points).T.reshape(2, _POINTS, _POINTS), np.minimum(drop, 10 * deepest), closed
