"""Degradation paths."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jaxrel.inference import FitResult
from jaxrel.numerics.internal import lazy_jit
from jaxrel.plots._style import COLOURS, axes_or_new
from jaxrel.plots._text import literal, plain_text
from jaxrel.regression import DegradationPaths
from jaxrel.regression.internal import PathModel

_MOST_MARKS = 500


@plain_text()
def degradation_plot(
    paths: DegradationPaths,
    result: FitResult | PathModel | None = None,
    *,
    threshold: float | None = None,
    label: str = "Degradation",
    ax: Axes | None = None,
) -> Axes:
    """The readings of each unit joined by lines, with the mean path of a fit or a model, and a failure threshold.

    Args:
        result: A fit to `paths`, or a model of paths.
        threshold: The reading at which a unit fails, drawn as a line.
        label: The name of the reading on the axis.
    """
    if not isinstance(paths, DegradationPaths) or paths.batch_shape:
        raise TypeError("degradation_plot needs one set of paths, without batch axes, from DegradationPaths.from_rows")
    model = result.model if isinstance(result, FitResult) else result
    if model is not None and not isinstance(model, PathModel):
        raise TypeError(f"degradation_plot needs a fit of a model of paths, not of {type(model).__name__}")
    if model is not None and not all(np.ndim(value) == 0 and np.isfinite(value) for value in model.params.values()):
        raise ValueError("there is no single estimate to draw: see result.message, or leave the fit out")
    if threshold is not None and not math.isfinite(threshold):
        raise ValueError(f"the threshold must be a finite number, not {threshold}")
    used, ax = np.asarray(paths.count) > 0, axes_or_new(ax)
    points = np.stack([paths.time, paths.value], axis=-1)[used]
    name = f"{len(points):,} unit{'s' * (len(points) != 1)}"
    ax.add_collection(LineCollection(list(points), colors=COLOURS[0], linewidths=0.8, alpha=0.55, label=name))
    if len(readings := points[np.asarray(paths.seen)[used]]) <= _MOST_MARKS:
        ax.plot(*readings.T, ".", color=COLOURS[0], markersize=3)
    if model is not None:
        times = np.linspace(points[..., 0].min(), points[..., 0].max(), 200)
        mean = lazy_jit(type(model).mean_path)(model, paths, times)
        ax.plot(times, mean, color=COLOURS[1], linewidth=2.2, label="mean path", zorder=3)
    if threshold is not None:
        ax.axhline(threshold, color="black", linestyle="dashed", linewidth=1.2, label="threshold")
    ax.autoscale_view()
    ax.set(xlabel="Time", ylabel=literal(label))
    ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    return ax
