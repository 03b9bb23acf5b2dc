"""Pictures of measures: against time, by parameter or component, and over many settings of a model."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxrel.markov import Composite, StateModel
from jaxrel.numerics.internal import as_numpy_float
from jaxrel.plots._style import COLOURS, DASHES, axes_or_new, caption, with_unit
from jaxrel.plots._text import literal, plain_text
from jaxrel.systems import RepairableSystem

_SMALL = ("unavailability", "unreliability")
_CURVES = ("availability", "reliability", "interval_availability", "failure_frequency", *_SMALL)
_MOST_BARS, _MOST_CURVES = 25, len(COLOURS)


@plain_text()
def curves_plot(
    model: StateModel | Composite | RepairableSystem,
    times: ArrayLike,
    *,
    measures: str | Sequence[str] = ("availability", "reliability"),
    unit: str | None = None,
    title: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Measures of any state model against time, each in its own colour and dashes.

    `measures` names methods of the model: availability, reliability, unavailability, unreliability,
    interval_availability or failure_frequency. Unavailability and unreliability alone get a log scale. A
    `RepairableSystem` has the three of them that concern availability. `unit` is that of time, for the axis.
    """
    names = [measures] if isinstance(measures, str) else list(measures)
    if not names or set(names) - set(_CURVES):
        raise ValueError(f"measures must be among {', '.join(_CURVES)}, got {names}")
    if isinstance(model, RepairableSystem) and (lacking := [name for name in names if "availability" not in name]):
        raise ValueError(f"a RepairableSystem has no exact curve of {lacking[0]}: give measures='availability', say")
    times = as_numpy_float(times)
    if times.ndim != 1 or len(times) < 2:
        raise ValueError(f"times must list at least two times, got shape {times.shape}")
    times, ax = np.sort(times), axes_or_new(ax)
    curves = np.array([getattr(model, name)(times) for name in names])
    for name, curve, dashes in zip(names, curves, cycle(DASHES)):
        ax.plot(times, curve, linestyle=dashes, label=name.replace("_", " ").capitalize())
    if set(names) <= set(_SMALL) and (curves > 0).any():
        ax.set_yscale("log", nonpositive="mask")
    else:
        ax.ticklabel_format(axis="y", useOffset=False)
    shared = "Probability, or failures per unit of time" if "failure_frequency" in names else "Probability"
    label = shared if len(names) > 1 else ax.lines[-1].get_label()
    ax.set(xlabel=with_unit("Time", unit), xlim=times[[0, -1]], ylabel=label)
    caption(ax, title)
    if len(names) > 1:
        ax.legend(frameon=False)
    return ax


@plain_text()
def tornado_plot(
    elasticities: Mapping[Any, ArrayLike], *, label: str, max_bars: int = 15, ax: Axes | None = None
) -> Axes:
    """A bar for the elasticity of the measure `label` to each parameter, with the largest in size on top.

    An elasticity is d log(measure) / d log(parameter). Only the `max_bars` largest are drawn, and the axis says so.
    One that is not finite is marked as undefined, and comes first so that it is never left out unseen.
    """
    if not elasticities or max_bars < 1 or any(np.ndim(value) for value in elasticities.values()):
        raise ValueError("expected one number for each of one or more parameters, and max_bars >= 1")
    names, values = list(elasticities), np.array(list(elasticities.values()), float)
    order = np.argsort(-np.where(np.isfinite(values), np.abs(values), np.inf), kind="stable")[:max_bars]
    shown = values[order]
    lengths = np.where(np.isfinite(shown), shown, 0)
    ax = axes_or_new(ax)
    bars = ax.barh(range(len(order)), lengths, height=0.65, color=[COLOURS[int(value < 0)] for value in lengths])
    ax.bar_label(bars, [f"{v + 0:+.3g}" if np.isfinite(v) else "undefined" for v in shown], padding=3, fontsize=9)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_yticks(range(len(order)), [literal(str(names[k]), 22, 2 if len(order) <= 7 else 1) for k in order])
    reach = 1.8 * (np.abs(lengths).max() or 1)
    ax.set(xlim=(-reach, reach), ylim=(len(order) - 0.4, -0.6))
    ax.set_xlabel(literal(f"Elasticity of {label}", 32) + "\n(% for 1% more of the parameter)")
    ax.set_ylabel("Parameter" if len(order) == len(names) else f"Parameter ({len(order)} largest of {len(names)})")
    ax.grid(axis="y", visible=False)
    return ax


@plain_text()
def importance_plot(
    values: Mapping[str, ArrayLike],
    times: ArrayLike | None = None,
    *,
    label: str = "Importance",
    logarithmic: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The importance of each component, such as `system.birnbaum(t)`: as bars, or as curves over `times`.

    The largest come first. At most 25 bars or 7 curves are drawn, and the axis says so if some are left out.

    Args:
        values: For each component, one number, or one for each of `times`.
        label: The name of the measure on the axis.
        logarithmic: Put the importance on a log scale.
    """
    if not isinstance(values, Mapping) or not values:
        raise TypeError(
            "importance_plot needs values by component, such as system.barlow_proschan() or system.birnbaum(t)"
        )
    arrays = {str(name): np.asarray(value, float) for name, value in values.items()}
    grid = np.asarray(0.0 if times is None else times, float)
    for name, array in arrays.items():
        if array.shape != grid.shape or array.ndim > 1:
            raise ValueError(f"{name!r} has values of shape {array.shape}: give one number, or one for each of `times`")
        if not np.isfinite(array).any():
            raise ValueError(f"the importance of {name!r} is not a number")
    names = sorted(arrays, key=lambda name: -np.nanmax(arrays[name]))[: _MOST_CURVES if grid.ndim else _MOST_BARS]
    title = literal(label) + (f" (largest {len(names)} of {len(arrays)})" if len(names) < len(arrays) else "")
    fresh, ax, scale = ax is None, axes_or_new(ax), "log" if logarithmic else "linear"
    if grid.ndim:
        for i, name in enumerate(names):
            ax.plot(grid, arrays[name], color=COLOURS[i], linestyle=DASHES[i % len(DASHES)], label=literal(name, 24))
        ax.set(xlabel="Time", ylabel=title, yscale=scale)
        ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
        return ax
    if fresh:
        ax.figure.set(figheight=1.3 + 0.3 * len(names))
    bars = ax.barh(range(len(names)), [arrays[name] for name in names], color=COLOURS[0], height=0.65)
    ax.bar_label(bars, fmt="{:.3g}", padding=3, fontsize=8)
    ax.set_yticks(range(len(names)), [literal(name, 30, 1) for name in names])
    ax.set(xlabel=title, xscale=scale, ylim=(len(names) - 0.4, -0.6), xmargin=0.14)
    ax.grid(False, axis="y")
    return ax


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
