"""The cumulative failures of repairable units, and the growth of their reliability."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxrel.distributions import Distribution
from jaxrel.inference import FitResult
from jaxrel.inference.internal import parameter_in_words, rounded, with_interval
from jaxrel.numerics.internal import as_float
from jaxrel.plots._fits._laws import positive_band
from jaxrel.plots._style import COLOURS, DASHES, axes_or_new, caption, plain_log_labels, with_unit
from jaxrel.plots._text import plain_text
from jaxrel.regression import EventHistories, ImperfectRepair, PoissonProcess, mean_cumulative_function
from jaxrel.regression.internal import mean_events

_SIMULATED_UNITS = 512
_MOST_MARKS = 2000


@plain_text()
def cumulative_failures_plot(
    histories: EventHistories,
    result: FitResult | None = None,
    *,
    level: float = 0.95,
    logarithmic: bool = False,
    unit: str | None = None,
    title: str | None = "Mean cumulative function",
    ax: Axes | None = None,
) -> Axes:
    """The mean cumulative function, and a fitted model if one is given, both counted from the earliest entry.

    The model is a `PoissonProcess`, an `ImperfectRepair`, or the law of a renewal process. The mean of the last two is
    simulated. Pointwise bounds are drawn for a Poisson process, and otherwise the robust bounds of the estimate. On
    `logarithmic` axes a power law observed from age 0 is a straight line. `unit` is that of the ages.
    """
    curve = mean_cumulative_function(histories, level=level)
    if result is not None:
        _check("cumulative_failures_plot", result, (PoissonProcess, ImperfectRepair, Distribution))
    if logarithmic and not len(curve.time):
        raise ValueError("logarithmic axes need at least one event")
    poisson = result is not None and isinstance(result.model, PoissonProcess)
    if result is not None and not poisson and curve.start > 0:
        raise ValueError("the mean of renewal or imperfect repair counts from new, and every unit here enters late")
    ax, first = axes_or_new(ax), int(logarithmic)
    edges = np.concatenate([[curve.start], curve.time, [curve.end]])[first:]
    mean, lower, upper = (np.append(0.0, y)[first:] for y in (curve.mean, curve.lower, curve.upper))
    ax.stairs(mean, edges, baseline=None, color=COLOURS[1], linewidth=1.5, label="observed", zorder=3)
    band: dict[str, Any] = {"alpha": 0.18, "linewidth": 0, "label": f"{100 * level:g}% bounds"}
    if not poisson and np.isfinite(curve.lower).any():
        ax.fill_between(
            edges, np.append(lower, lower[-1]), np.append(upper, upper[-1]), step="post", color=COLOURS[1], **band
        )
    if result is not None:
        points, model = 200 if poisson else 48, result.model
        spaced = np.geomspace if logarithmic else np.linspace
        ages = spaced(edges[0], curve.end, points + 1 - first)[1 - first :]
        if poisson:
            fitted, low, high = positive_band(result, lambda own: own.expected_events(ages, since=curve.start), level)
            ax.fill_between(ages, low, high, color=COLOURS[0], **band)
        else:
            process = model if isinstance(model, ImperfectRepair) else ImperfectRepair(model, 0.0)
            fitted = np.asarray(mean_events(process, as_float(ages), _SIMULATED_UNITS))
        ax.plot(ages, fitted, color=COLOURS[0], label=f"{_name(model)} fit")
    if logarithmic:
        ax.set(xscale="log", yscale="log")
        plain_log_labels(ax)
    else:
        ax.set(xlim=(curve.start, curve.end), ylim=(0, None))
    ax.set(xlabel=with_unit("Age", unit), ylabel="Cumulative failures per unit")
    ax.legend(frameon=False, loc="upper left")
    caption(ax, title, _box(histories, result, level))
    return ax


@plain_text()
def growth_plot(
    histories: EventHistories,
    result: FitResult,
    *,
    level: float = 0.95,
    unit: str | None = None,
    title: str | None = "Reliability growth",
    ax: Axes | None = None,
) -> Axes:
    """Duane's (1964) plot: the cumulative MTBF at each failure against age, on logarithmic axes, with a fitted process.

    The cumulative MTBF is the time since the earliest entry over the mean cumulative function. Under Crow-AMSAA it is
    a straight line from new, and the instantaneous MTBF, which has the pointwise bounds, is parallel to it.

    Args:
        histories: The data.
        result: The fit of a `PoissonProcess`, such as `fit(PowerLawProcess, histories)`.
        level: Of the bounds.
        unit: That of the ages.
        title: The heading, or None.
        ax: The axes to draw on.
    """
    curve = mean_cumulative_function(histories, level=level)
    _check("growth_plot", result, (PoissonProcess,))
    if not len(curve.time):
        raise ValueError("a growth plot needs at least one event")
    ax, ages = axes_or_new(ax), np.geomspace(curve.time[0], curve.end, 200)
    shown = np.unique(np.geomspace(1, len(curve.time), _MOST_MARKS).round().astype(int)) - 1
    observed = (curve.time - curve.start) / curve.mean
    ax.plot(curve.time[shown], observed[shown], "o", color=COLOURS[1], markersize=3.5, label="observed, cumulative")
    events, _, _ = positive_band(result, lambda own: own.expected_events(ages, since=curve.start), level)
    now, low, high = positive_band(result, lambda own: own.mtbf(ages), level)
    ax.plot(ages, (ages - curve.start) / events, color=COLOURS[0], label="fitted, cumulative")
    ax.plot(ages, now, color=COLOURS[2], linestyle=DASHES[1], label="fitted, instantaneous")
    ax.fill_between(ages, low, high, color=COLOURS[2], alpha=0.18, linewidth=0, label=f"its {100 * level:g}% bounds")
    ax.set(xscale="log", yscale="log", xlabel=with_unit("Age", unit), ylabel=with_unit("MTBF", unit))
    plain_log_labels(ax)
    ax.legend(frameon=False, loc="upper left" if now[-1] > now[0] else "lower left")
    latest = f"MTBF at {rounded(curve.end)}: {with_interval(now[-1], low[-1], high[-1])}"
    caption(ax, title, [*_box(histories, result, level), latest])
    return ax


def _check(caller: str, result: FitResult, kinds: tuple[type, ...]) -> None:
    if not isinstance(result, FitResult) or not isinstance(result.model, kinds) or np.ndim(result.status):
        raise TypeError(f"{caller} draws one fit of a process, such as fit(PowerLawProcess, histories)")
    if not np.isfinite(result.loglik):
        raise ValueError(f"the fit cannot be drawn: {result.message}")


def _name(model: object) -> str:
    if isinstance(model, ImperfectRepair):
        return f"Kijima {'I' * int(model.rule[-1])} ({type(model.law).__name__})"
    if isinstance(model, Distribution):
        return f"Renewal ({type(model).__name__})"
    if law := getattr(model, "law", None):
        return "Constant rate" if type(law).__name__ == "Exponential" else f"Minimal repair ({type(law).__name__})"
    return {"PowerLawProcess": "Crow-AMSAA"}.get(type(model).__name__, type(model).__name__)


def _box(histories: EventHistories, result: FitResult | None, level: float) -> list[str]:
    count, events, owner = map(np.asarray, (histories.count, histories.events, histories.unit))
    totals = {"unit": count.sum(), "failure": events @ count[owner]}
    lines = [", ".join(f"{number:,.10g} {noun}{'s' * bool(number != 1)}" for noun, number in totals.items())]
    if result is None:
        return lines
    lines.append(f"{_name(result.model)}, {100 * level:g}% intervals")
    law = getattr(result.model, "law", result.model)
    for name, found in result.intervals(level=level).items():
        if name == "q":  # its Wald interval misleads
            lines.append(f"q: {rounded(round(float(found.value), 6), digits=2)}")
        elif not found.value.ndim:
            words = parameter_in_words(law, name.removeprefix("law.")) if isinstance(law, Distribution) else name
            lines.append(f"{words}: {with_interval(float(found.value), float(found.lower), float(found.upper))}")
    return lines
