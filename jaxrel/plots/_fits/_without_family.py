"""Plots of the log-rank test, of cumulative incidence, and of the summaries of a Kaplan-Meier curve."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxrel.data import Sample
from jaxrel.inference import (
    CumulativeIncidence,
    Estimate,
    FitWarning,
    LogRankTest,
    SurvivalCurve,
    kaplan_meier,
    kaplan_meier_quantile,
    log_rank_test,
    restricted_mean,
)
from jaxrel.inference.internal import Labels, Transform, groups_of, limits, log_rank_in_words, shown, used_rows
from jaxrel.plots._style import COLOURS, DASHES, axes_or_new
from jaxrel.plots._text import literal, plain_text

_MOST_BANDED = 3
_MOST_IN_GREY = 40
_GREY = "#bbbbbb"


@plain_text()
def kaplan_meier_plot(
    sample: Sample,
    *,
    p: float = 0.5,
    horizon: float | None = None,
    level: float = 0.95,
    transform: Transform = "log",
    ax: Axes | None = None,
) -> Axes:
    """The Kaplan-Meier curve, with its median marked and the area that is its restricted mean shaded.

    The arguments are those of `kaplan_meier_quantile` and `restricted_mean`. The legend gives their intervals.
    """
    curve, ax = kaplan_meier(sample, level=level), axes_or_new(ax)
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the curve has said it
        quantile = kaplan_meier_quantile(sample, p, level=level, transform=transform)
        mean = restricted_mean(sample, horizon, level=level)
    label = f"Kaplan-Meier, with {100 * level:g}% bounds and intervals"
    edges = _draw_survival(ax, curve, _origin(sample), (level, transform), color=COLOURS[0], label=label)
    horizon = curve.end if horizon is None else horizon
    area: dict[str, Any] = {"facecolor": "none", "edgecolor": (COLOURS[2], 0.5), "hatch": "//", "linewidth": 0}
    label = f"mean up to {horizon:.4g}: {_in_words(mean)}"
    ax.stairs(np.append(1.0, curve.survival), np.minimum(edges, horizon), fill=True, label=label, **area)
    label = f"{'median' if p == 0.5 else f'B{100 * p:g} life'}: {_in_words(quantile)}"
    ax.plot([quantile.value], [1 - p], "o", color=COLOURS[1], label=label, zorder=5)
    ax.vlines(float(quantile.value), 0, 1 - p, color=COLOURS[1], linestyle="dotted")
    ax.hlines(1 - p, float(quantile.lower), np.fmin(quantile.upper, curve.end), color=COLOURS[1], zorder=4)
    ax.set(xlim=(edges[0], None), ylim=(0, 1.02), xlabel="Time", ylabel="Reliability")
    ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), fontsize="small")
    return ax


@plain_text()
def log_rank_plot(
    sample: Sample, group: Labels, *, level: float = 0.95, ax: Axes | None = None, **options: Any
) -> Axes:
    """The Kaplan-Meier curve of each group, under the result of `log_rank_test`, which takes the `options`.

    Up to three groups have pointwise bounds. Of more than seven, those that depart most from the rest are named, and
    up to 40 others are drawn in grey. The curves pool any strata.
    """
    test, ax = log_rank_test(sample, group, **options), axes_or_new(ax)
    draw_groups(ax, sample, groups_of(sample, group, test.labels)[1], test, level)
    return ax


def draw_groups(ax: Axes, sample: Sample, group: np.ndarray, test: LogRankTest, level: float) -> None:
    """`log_rank_plot`, from each row's place among the labels of a finished test."""
    lower, upper, count, entry, _ = used_rows(sample, "log_rank_plot")
    group, origin = group[np.asarray(sample.count) != 0], _origin(sample)
    named, others = np.unique(group), np.array([], int)
    if len(named) > len(COLOURS):
        variance, excess = np.asarray(test.variance), np.subtract(test.observed, test.expected)
        departure = (excess**2 / np.where(variance > 0, variance, np.inf))[named]
        named, others = np.split(named[np.argsort(-departure, kind="stable")], [len(COLOURS) - 1])

    def draw(member: int, band: tuple[float, Transform] | None, **style: Any) -> None:
        rows = group == member
        own = Sample.from_intervals(lower[rows], upper[rows], count[rows], entry[rows], signed=True)
        _draw_survival(ax, kaplan_meier(own), origin, band, **style)

    for place, member in enumerate(named):
        band: tuple[float, Transform] | None = (level, "log") if len(named) <= _MOST_BANDED else None
        label = literal(shown(test.labels[member]), 24)
        draw(member, band, color=COLOURS[place], linestyle=DASHES[place % len(DASHES)], label=label)
    drawn = np.sort(others)[:: -(-len(others) // _MOST_IN_GREY) or 1]
    for member in drawn:
        label = f"{len(drawn)} of the other {len(others):,}" if len(drawn) < len(others) else f"{len(others)} others"
        draw(member, None, color=_GREY, linewidth=0.6, zorder=2, label=label if member == drawn[0] else None)
    verdict = log_rank_in_words(float(test.statistic), int(test.df), float(test.p_value))
    ax.set_title(f"{test.method}\n{verdict}", fontsize="medium")
    ax.set(xlim=(origin, None), ylim=(0, 1.02), xlabel="Time", ylabel="Reliability")
    if len(named) <= _MOST_BANDED:
        ax.legend(frameon=False, loc="best", title=f"With {100 * level:g}% bounds")
    else:
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


@plain_text()
def incidence_plot(curves: CumulativeIncidence, *, ax: Axes | None = None) -> Axes:
    """The result of `cumulative_incidence`: each cause's curve, with pointwise bounds if there are up to three.

    Of more than seven causes, the gravest are named and the others are drawn in grey.
    """
    if not isinstance(curves, CumulativeIncidence):
        raise TypeError(f"expected the result of cumulative_incidence, not a {type(curves).__name__}")
    ax, named = axes_or_new(ax), list(curves)
    if len(named) > len(COLOURS):
        named = sorted(named, key=lambda cause: -np.max(np.asarray(curves[cause].incidence), initial=0))[: len(COLOURS)]
    for cause, curve in curves.items():
        time = np.asarray(curve.time)
        edges = np.concatenate([[np.min(time, initial=0.0)], time, [curve.end]])
        style: dict[str, Any] = {"color": _GREY, "linewidth": 0.6}
        if cause in named:
            place = named.index(cause)
            style = {
                "color": COLOURS[place],
                "linestyle": DASHES[place % len(DASHES)],
                "label": literal(shown(cause), 24),
            }
        value, lower, upper = (np.append(0.0, column) for column in (curve.incidence, curve.lower, curve.upper))
        _draw_steps(ax, edges, value, (lower, upper) if len(curves) <= _MOST_BANDED else None, **style)
    ax.set(xlim=(edges[0], None), ylim=(0, min(ax.get_ylim()[1], 1.02)), xlabel="Time", ylabel="Cumulative incidence")
    title = f"Cause, with {100 * curve.level:g}% bounds" if len(curves) <= _MOST_BANDED else "Cause"
    ax.legend(frameon=False, loc="upper left", title=title)
    return ax


def _origin(sample: Sample) -> float:
    ages = used_rows(sample, "a plot")[0]
    return float(np.min(ages[np.isfinite(ages)], initial=0.0))


def _draw_survival(
    ax: Axes, curve: SurvivalCurve, origin: float, band: tuple[float, Transform] | None, **style: Any
) -> np.ndarray:
    edges = np.concatenate([[origin], curve.time, [curve.end]])
    survival, stderr = np.append(1.0, curve.survival), np.append(0.0, curve.stderr)
    _draw_steps(ax, edges, survival, band and limits(survival, stderr, *band), **style)
    return edges


def _draw_steps(ax: Axes, edges: np.ndarray, value: np.ndarray, band: Any, **style: Any) -> None:
    style = {"linewidth": 1.5, "zorder": 3} | style
    ax.step(edges, np.append(value, value[-1]), where="post", **style)
    if band:
        lower, upper = (np.append(limit, np.nan) for limit in np.array(band))
        known = np.isfinite(lower)  # the last of these holds until the next edge
        lower, upper = (np.where(known, limit, np.roll(limit, 1)) for limit in (lower, upper))
        ax.fill_between(edges, lower, upper, step="post", color=style["color"], alpha=0.15, linewidth=0)


def _in_words(found: Estimate) -> str:
    value, lower, upper = (
        "not reached" if np.isnan(x) else f"{x:.4g}" for x in (found.value, found.lower, found.upper)
    )
    return value if np.isnan(found.lower) else f"{value} ({lower} to {upper})"
