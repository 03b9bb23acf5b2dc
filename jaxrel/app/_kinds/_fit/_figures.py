"""Figures that compare groups or failure modes, and the probability plot of a model with covariates."""

from typing import TYPE_CHECKING

import jax
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxrel.app._kinds._fit._data import row_columns
from jaxrel.app._output._terminal import shortened
from jaxrel.data import Sample
from jaxrel.distributions import Distribution, Exponential
from jaxrel.inference import CauseFits, CumulativeIncidence, LogRankTest
from jaxrel.numerics.internal import as_float, lazy_jit
from jaxrel.plots import figure, incidence_plot, probability_plot, survival_plot
from jaxrel.plots.internal import (
    COLOURS,
    DASHES,
    WEIBULL_SCALE,
    draw_groups,
    draw_points,
    literal,
    plain_log_labels,
    plain_text,
    probability_ticks,
)

if TYPE_CHECKING:
    from jaxrel.regression import ConditionalModel, CovariateSample

_MOST_NAMED = 25
_MOST_MODES = 6
_MARKERS = "os^Dv"
MOST_APART = len(_MARKERS)
_LEAST, _GREATEST = 1e-12, 1 - 1e-6


@plain_text()
def group_figures(
    labels: list[str], failures: np.ndarray, estimate: dict[str, np.ndarray], name: str, level: float
) -> dict[str, Figure]:
    """The lowest groups by name with their intervals, and if there are more, all of them against their failures."""
    value = estimate["value"]
    known = np.flatnonzero(np.isfinite(value))
    if not known.size:
        return {}
    lowest = known[np.argsort(value[known], kind="stable")[:_MOST_NAMED]]
    median = float(np.median(value[known]))
    ends = {field: column[lowest] for field, column in estimate.items()}
    named = _named_groups([labels[member] for member in lowest], ends, median, name, level)
    if len(known) == len(lowest):
        return {"groups_compared": named}
    return {"all_groups": _all_groups(failures[known], value[known], median, name), "lowest_groups": named}


def _named_groups(labels: list[str], estimate: dict[str, np.ndarray], median: float, name: str, level: float) -> Figure:
    drawing, ax = figure()
    drawing.set_figheight(max(2.6, 1.4 + 0.22 * len(labels)))
    rows, value = np.arange(len(labels)), estimate["value"]
    ax.hlines(rows, estimate["lower"], estimate["upper"], color=COLOURS[0], label=f"{100 * level:g}% interval")
    ax.plot(value, rows, "o", color=COLOURS[0], markersize=5, label="estimate")
    ax.axvline(median, color=COLOURS[1], linestyle="--", label="median of the groups")
    ax.set_yticks(rows, [literal(shortened(label, 28)) for label in labels])
    ax.set(xlabel=_capital(name), ylabel="Group", ylim=(len(labels) - 0.4, -0.6))
    if _spans_decades(np.concatenate([value, estimate["lower"], estimate["upper"]])):
        ax.set_xscale("log")
        # One group with a single failure can have an interval so wide that it would flatten all the others.
        left, right = ax.get_xlim()
        ax.set_xlim(max(left, value.min() / 1e3), min(right, max(value.max(), median) * 1e3))
    return _finished(drawing, ax)


def _all_groups(failures: np.ndarray, value: np.ndarray, median: float, name: str) -> Figure:
    drawing, ax = figure()
    opacity = float(np.clip(300 / len(value), 0.25, 0.9))
    label = f"one of {len(value):,} groups"
    ax.plot(failures, value, "o", color=COLOURS[0], markersize=3.5, markeredgewidth=0, alpha=opacity, label=label)
    ax.axhline(median, color=COLOURS[1], linestyle="--", label="median of the groups")
    ax.set(xlabel="Failures in the group", ylabel=_capital(name))
    ax.set(xscale="log" if _spans_decades(failures) else "linear", yscale="log" if _spans_decades(value) else "linear")
    return _finished(drawing, ax)


@plain_text()
def group_curves_figure(sample: Sample, group: np.ndarray, test: LogRankTest, level: float) -> Figure:
    """The Kaplan-Meier curves of the groups, with the log-rank test."""
    drawing, ax = figure()
    draw_groups(ax, sample, group, test, level)
    drawing.set_figwidth(8.4)
    return drawing


def incidence_figure(curves: CumulativeIncidence) -> Figure:
    """The share of units that each mode has ended."""
    drawing, ax = figure()
    incidence_plot(curves, ax=ax)
    return drawing


@plain_text()
def combined_figure(sample: Sample, causes: CauseFits, level: float) -> Figure:
    """The reliability under all modes beside that of the data, and under each of the gravest modes alone."""
    lower, upper, count, entry = row_columns(sample).values()
    drawing, ax = figure()
    survival_plot(Sample.from_intervals(lower, upper, count, entry, signed=True), level=level, ax=ax)
    for patch in [patch for patch in ax.patches if str(patch.get_label()).endswith("bounds")]:
        patch.remove()
    # Where every unit entered late, the data only tell of life from the first entry.
    first, (left, right) = entry[count > 0].min(), ax.get_xlim()
    ages = np.linspace(max(left, first), right, 200)

    def hazard_since(law: Distribution) -> jax.Array:
        hazard = law.cumhazard(np.append(first, ages))
        return hazard[1:] - hazard[0]

    each = np.array(lazy_jit(lambda laws: list(map(hazard_since, laws)))(list(causes.laws.values())))
    colours = [COLOURS[at] for at in (0, 2, 3, 4, 5)] + ["#777777"]
    for place, at in enumerate(np.argsort(-each[:, -1], kind="stable")[:_MOST_MODES]):
        label = f"{literal(str(causes.labels[at]), 22)} alone"
        ax.plot(ages, np.exp(-each[at]), color=colours[place], linestyle=DASHES[1 + place % 3], label=label)
    hazard = causes.estimate_combined(hazard_since, level=level, bounds=(0.0, np.inf))
    value, least, most = np.exp(-np.array([hazard.value, hazard.lower, hazard.upper]))
    ax.plot(ages, value, color="black", label="all modes")
    ax.fill_between(ages, most, least, color="black", alpha=0.12, linewidth=0, label=f"{100 * level:g}% bounds")
    ax.set_ylabel(f"Reliability from age {first:g}" if np.isfinite(first) else "Reliability")
    if legend := ax.get_legend():
        legend.remove()
    drawing.legend(loc="outside right upper", frameon=False)
    drawing.set_figwidth(8.4)
    return drawing


@plain_text()
def modes_figure(causes: CauseFits, modes: list[str], level: float) -> Figure:
    """A probability plot for each of the first modes, with the others suspended."""
    modes = modes[:_MOST_MODES]
    drawing, _ = figure((len(modes) + 1) // 2, min(len(modes), 2))
    for ax, label in zip(drawing.axes, modes, strict=False):
        probability_plot(sample := causes.samples[label], causes[label], level=level, ax=ax).set_title(literal(label))
        if ax.get_xscale() == "log":  # the failures of other modes may come much sooner
            ax.set_xlim(left=max(ax.get_xlim()[0], np.min(np.asarray(sample.upper)) / 3))
            plain_log_labels(ax)
    for ax in drawing.axes[len(modes) :]:
        ax.remove()
    return drawing


def _spans_decades(values: np.ndarray) -> bool:
    values = values[np.isfinite(values)]
    return bool(values.min() > 0 and values.max() > 20 * values.min())


def _capital(name: str) -> str:
    return name[0].upper() + name[1:]


def _finished(drawing: Figure, ax: Axes) -> Figure:
    plain_log_labels(ax)
    drawing.legend(loc="outside upper center", ncols=3, frameon=False)
    return drawing


@plain_text()
def residual_figure(model: "ConditionalModel", data: "CovariateSample", groups: dict[str, np.ndarray]) -> Figure:
    """The share of units that had failed, against the share that the model expects by each unit's age and setting.

    Under a true model each unit's cumulative hazard at failure, its Cox-Snell residual, is exponential with mean 1.
    Each of `groups` marks rows to draw apart; without any, all are drawn together.
    """
    lower, upper, count, entry = row_columns(data.sample).values()
    ages = np.stack([lower, upper, entry], axis=1)
    hazards = lazy_jit(jax.vmap(lambda setting, age: model.at(setting).cumhazard(age)))(data.covariates, ages)
    lower, upper, entry = np.where(np.isfinite(ages), hazards, ages).T
    upper = np.where(ages[:, 0] == ages[:, 1], lower, upper)
    entry = np.where(entry > 0, entry, -np.inf)

    drawing, ax = figure()
    shown = [np.array([0.5])]
    for number, (label, rows) in enumerate((groups or {"failures": np.ones(len(lower), bool)}).items()):
        if not count[rows & (upper < np.inf)].any():
            continue
        residuals = Sample.from_intervals(lower[rows], upper[rows], count=count[rows], entry=entry[rows])
        if len(observed := draw_points(ax, residuals, Exponential(as_float(1.0)), logarithmic=True)):
            points = ax.lines[-1]
            points.set_xdata(expected := -np.expm1(-np.asarray(points.get_xdata())))
            points.set(color=COLOURS[number], marker=_MARKERS[number], label=literal(shortened(label, 40)))
            shown += [expected, observed]
    forward, inverse = WEIBULL_SCALE
    ends = forward(np.clip(np.concatenate(shown), _LEAST, _GREATEST))
    limits = inverse(np.array([ends.min() - 0.3, ends.max() + 0.15]))
    ax.plot(limits, limits, color="black", linewidth=1, label="perfect fit")
    ax.set(xlim=limits, ylim=limits, xlabel="Failed by the model (%)", ylabel="Failed as observed (%)")
    ticks = probability_ticks(limits[0], limits[1], forward)
    for axis, set_scale in ((ax.xaxis, ax.set_xscale), (ax.yaxis, ax.set_yscale)):
        set_scale("function", functions=(lambda p: forward(np.clip(p, 1e-300, 1 - 1e-16)), inverse))
        axis.set_ticks(ticks, [f"{100 * p:g}" for p in ticks])
        axis.set_minor_locator(ticker.NullLocator())
    ax.legend(frameon=False, loc="upper left")
    return drawing
