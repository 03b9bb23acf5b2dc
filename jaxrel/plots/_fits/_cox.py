"""The predicted curves of a Cox fit, and its scaled Schoenfeld residuals."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from jaxrel.inference import FitResult
from jaxrel.inference.internal import critical_value, data_of
from jaxrel.numerics.internal import check_level, suggest
from jaxrel.plots._fits._laws import in_words
from jaxrel.plots._style import COLOURS, DASHES, axes_or_new
from jaxrel.plots._text import literal, plain_text
from jaxrel.regression import CoxCurve, ProportionalHazardsTest, cox_curve, proportional_hazards_test

_MOST_POINTS, _MOST_STRETCHES = 3000, 10
_AXES = {"km": "Time (Kaplan-Meier scale)", "rank": "Time (by rank)", "identity": "Time", "log": "Time (log scale)"}


def draw_curve(ax: Axes, curve: CoxCurve, label: str | None, index: int = 0) -> None:
    """A predicted curve in the style of this index, with its bounds if it has any."""
    time = np.asarray(curve.time)[np.isfinite(curve.time)]
    edges, found = np.concatenate([[time.min(initial=0.0)], time, [curve.end]]), curve.estimate(time)
    value, lower, upper = (np.append(1.0, y) for y in (found.value, found.lower, found.upper))
    colour, dashes = COLOURS[index % len(COLOURS)], DASHES[index % len(DASHES)]
    ax.stairs(value, edges, baseline=None, color=colour, linestyle=dashes, linewidth=1.5, label=label, zorder=3)
    if np.isfinite(found.lower).any():
        band = None if index else f"{100 * curve.level:g}% bounds"
        ax.stairs(upper, edges, baseline=lower, fill=True, color=colour, alpha=0.18, linewidth=0, label=band)
    ax.set(xlim=ax.dataLim.intervalx * [1, 1.02], ylim=(0, 1.02), xlabel="Time", ylabel="Reliability")
    if ax.get_legend_handles_labels()[1]:
        ax.legend(frameon=False)


def predicted_plot(result: FitResult, at: Mapping[str, float] | None, level: float, ax: Axes | None) -> Axes:
    """The curve of a Cox fit at a setting, in which a covariate that is not named has its mean."""
    model, data, at = result.model, data_of(result), dict(at or {})
    used, names = np.asarray(data.count) != 0, [*model.coefficients, *filter(None, [model.strata])]
    for name in set(at) - set(names):
        raise ValueError(f"the model has no covariate {name!r}: {suggest(name, names)}")
    columns = {name: np.asarray(data.covariates[name])[used] for name in model.coefficients}
    setting = {name: np.average(column, weights=np.asarray(data.count)[used]) for name, column in columns.items()} | at
    curve, ax = cox_curve(result, setting, level=level), axes_or_new(ax)
    draw_curve(ax, curve, literal(in_words(setting)), sum(not patch.get_fill() for patch in ax.patches))
    return ax


@plain_text()
def schoenfeld_plot(
    result: FitResult,
    covariate: str | None = None,
    *,
    transform: Literal["km", "rank", "identity", "log"] = "km",
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The scaled Schoenfeld residuals of one covariate of a Cox fit against time: level if hazards are proportional.

    Their means, in up to 10 stretches with about equal numbers of failures, estimate the coefficient at that time, and
    have bounds from the residuals' variance. The title gives the p-value of `regression.proportional_hazards_test`,
    whose `transform` spaces the times. Of over 3,000 points an even selection is drawn.
    """
    check_level(level)
    test = proportional_hazards_test(result, transform=transform)
    names = list(test.scaled_residuals)
    if covariate is None and len(names) > 1:
        raise ValueError(f"name the covariate to draw: one of {', '.join(names)}")
    if (covariate := names[0] if covariate is None else covariate) not in names:
        raise ValueError(f"the model has no covariate {covariate!r}: {suggest(covariate, names)}")
    return draw_residuals(axes_or_new(ax), result, test, covariate, level)


def draw_residuals(ax: Axes, result: FitResult, test: ProportionalHazardsTest, covariate: str, level: float) -> Axes:
    data = data_of(result)
    columns = np.array([test.transformed_time, test.scaled_residuals[covariate], data.count, data.sample.lower])
    columns = columns[:, np.isfinite(columns[0])]
    x, y, count, time = columns[:, np.argsort(columns[3], kind="stable")]
    shown = slice(None, None, -(-len(x) // _MOST_POINTS))
    ax.plot(x[shown], y[shown], ".", color="grey", alpha=0.5, markersize=4, label="failures")

    stretches = int(np.clip(np.sqrt(count.sum()) / 2, 1, _MOST_STRETCHES))
    cuts = x[np.searchsorted(np.cumsum(count), count.sum() * np.arange(1, stretches) / stretches)]
    ends = np.unique([*cuts, x[-1]])
    stretch, edges = np.searchsorted(ends, x), np.append(x[0], ends)
    failures = np.bincount(stretch, count)
    mean = np.bincount(stretch, count * y) / failures
    reach = critical_value(level) * np.sqrt(np.cov(y, aweights=count, ddof=0) / failures)
    ax.stairs(mean, edges, baseline=None, color=COLOURS[0], linewidth=1.8, label="local mean", zorder=3)
    band = f"{100 * level:g}% bounds"
    ax.stairs(mean + reach, edges, baseline=mean - reach, fill=True, color=COLOURS[0], alpha=0.18, lw=0, label=band)
    ax.axhline(float(result.model.coefficients[covariate]), color=COLOURS[1], linestyle="--", label="fitted")

    if test.transform != "identity":
        places = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], 6)))
        ax.xaxis.set_major_locator(ticker.FixedLocator(x[places].tolist()))
        ax.xaxis.set_major_formatter(ticker.FixedFormatter([f"{age:.5g}" for age in time[places]]))
    ax.set(xlabel=_AXES[test.transform], ylabel=literal(f"Coefficient of {covariate}"))
    ax.set_title(f"Proportional hazards: p = {float(test.p_values[covariate]):.2g}", fontsize="medium")
    ax.set_ylim(top=ax.get_ylim()[1] + 0.2 * np.ptp(ax.get_ylim()))
    ax.legend(frameon=False, ncols=2, fontsize="small", loc="upper center")
    return ax
