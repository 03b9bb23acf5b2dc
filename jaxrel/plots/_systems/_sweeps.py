"""Pictures of a measure over many settings of a model."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxrel.numerics.internal import as_numpy_float
from jaxrel.plots._style import COLOURS, axes_or_new
from jaxrel.plots._text import literal, plain_text


@plain_text()
def spread_plot(times: ArrayLike, curves: ArrayLike, *, label: str = "Value", ax: Axes | None = None) -> Axes:
    """The range, the middle half and the median of many curves at each time. A NaN in any curve leaves a gap.

    Args:
        curves: A row for each setting of a model, and a column for each of `times`.
        label: The name of the measure on the axis.
        ax: Axes of your own get no legend, since several may share one.
    """
    times, curves = as_numpy_float(times), np.asarray(curves, float)
    if curves.ndim != 2 or curves.shape[1:] != times.shape or not curves.size:
        raise ValueError(f"curves needs a row of {times.size} values for each setting, got shape {curves.shape}")
    fresh, ax, order = ax is None, axes_or_new(ax), np.argsort(times)
    times = times[order]
    least, low, median, high, greatest = np.quantile(curves[:, order], [0, 0.25, 0.5, 0.75, 1], axis=0)
    ax.fill_between(times, least, greatest, color=COLOURS[0], alpha=0.15, linewidth=0, label="all settings")
    ax.fill_between(times, low, high, color=COLOURS[0], alpha=0.35, linewidth=0, label="middle half")
    ax.plot(times, median, color=COLOURS[0], linestyle="--", label="median")
    ax.set(xlabel="Time", ylabel=literal(label))
    if fresh:
        ax.legend(frameon=False)
    return ax


@plain_text()
def sweep_plot(grids: Mapping[str, ArrayLike], values: ArrayLike, *, label: str, ax: Axes | None = None) -> Axes:
    """A measure against one parameter as a line, or against two as a colour map.

    Whatever is positive and spans more than a factor of 30 is drawn on a log scale. Values that are not finite are
    left blank.

    Args:
        grids: The values of each parameter, by name.
        values: The measure, with an axis for each of `grids`.
        label: The name of the measure.
    """
    axes = [np.asarray(grid, float) for grid in grids.values()]
    values = np.asarray(values, float)
    if len(axes) not in (1, 2) or values.shape != tuple(map(len, axes)):
        raise ValueError(f"expected one or two grids and values with an axis for each, got shape {values.shape}")
    ax = axes_or_new(ax)
    names, label = [literal(name, 32) for name in grids], literal(label, 32)
    shown = np.ma.masked_invalid(values[np.ix_(*map(np.argsort, axes))])
    x, *rest = map(np.sort, axes)
    ax.set(xlabel=names[0], xscale=_scale(x))
    if not shown.count():
        ax.text(0.5, 0.5, f"{label} is nowhere finite", ha="center", transform=ax.transAxes)
    elif not rest:
        ax.plot(x, shown, marker="o" if len(x) <= 30 else None)
        ax.set(ylabel=label, yscale=_scale(shown.compressed()))
    else:
        y = rest[0]
        mesh = ax.pcolormesh(_edges(x), _edges(y), shown.T, cmap="viridis", norm=_scale(shown.compressed()))
        ax.set(ylabel=names[1], yscale=_scale(y))
        ax.figure.colorbar(mesh, ax=ax, label=label)
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=4)
    return ax


def _scale(values: np.ndarray) -> str:
    return "log" if values.min() > 0 and values.max() > 30 * values.min() else "linear"


def _edges(centres: np.ndarray) -> np.ndarray:
    """Cell borders halfway between the points, on the scale that they are drawn on."""
    if len(centres) == 1:
        return centres + np.array([-0.1, 0.1]) * (abs(centres[0]) or 1.0)
    logarithmic = _scale(centres) == "log"
    padded = np.pad(np.log(centres) if logarithmic else centres, 1, mode="reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if logarithmic else edges
