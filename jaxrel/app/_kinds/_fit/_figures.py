"""The figures of a fit, each with a title, the unit of the data, and a box of estimates and counts."""

from collections.abc import Sequence

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxrel.app._kinds._fit import _words as words
from jaxrel.app._kinds._fit._data import Data, row_columns
from jaxrel.app._kinds._fit._estimates import Estimates
from jaxrel.app._kinds._fit._schema import STANDARD_INPUT, FitConfig
from jaxrel.app._output._terminal import shortened
from jaxrel.data import Sample
from jaxrel.distributions import Distribution
from jaxrel.inference import CauseFits, CumulativeIncidence, GroupFits, LogRankTest
from jaxrel.inference.internal import rounded
from jaxrel.numerics.internal import PyTree, lazy_jit
from jaxrel.plots import figure, incidence_plot, probability_plot, survival_plot
from jaxrel.plots.internal import (
    COLOURS,
    DASHES,
    caption,
    counts_in_words,
    draw_groups,
    legend_beside,
    literal,
    plain_log_labels,
    plain_text,
    with_unit,
)

_MOST_NAMED = 25
_MOST_MODES = 6
_MOST_IN_BOX = 9
_AGE = ("Time", "Equivalent time")  # how the labels of axes of age begin


@plain_text()
def finished(ax: Axes, config: FitConfig, data: Data, subject: str | None, lines: Sequence[str] = ()) -> Figure:
    """The figure, with the unit of the data on its axis of time, a title, and a box of these lines."""
    if ax.get_xlabel().startswith(_AGE):
        ax.set_xlabel(with_unit(ax.get_xlabel(), data.unit))
    name = config.title or config.dataset or (config.data.stem if config.data and config.data != STANDARD_INPUT else "")
    caption(ax, subject and (f"{name}: {subject}" if name else _capital(subject)), lines)
    return ax.figure  # type: ignore[return-value]


def box_of(config: FitConfig, data: Data, estimates: Estimates, labels: dict[str, str], how: str = "") -> list[str]:
    """The lines of a box: the method, the first estimates with their intervals, and the counts."""
    one_sided = f"each bound {100 * (config.confidence or 0):.12g}% one-sided"
    lines = [
        how or "Maximum likelihood",
        f"({one_sided if config.confidence else f'{100 * config.level:.12g}% intervals'}{words.by_ratio(config)})",
    ]
    for name in list(labels)[:_MOST_IN_BOX]:
        found = estimates[name]
        held = found["lower"] == found["upper"] and np.isfinite(found["value"])
        lines.append(f"{labels[name]}: " + (f"{rounded(found['value'])}, held" if held else words.stated(found)))
    return [*lines, counts_in_words(data.sample)]


def probability_figure(
    config: FitConfig,
    data: Data,
    lives: PyTree,
    result: PyTree,
    estimates: Estimates,
    labels: dict[str, str],
    how: str = "",
    by: str | None = None,
) -> Figure:
    """The probability plot of one fit, with these estimates beside it."""
    _, ax = figure()
    legend_beside(probability_plot(lives, result, level=config.level, method=config.interval, by=by, ax=ax))
    return finished(
        ax, config, data, f"probability plot{f' by {by}' * bool(by)}", box_of(config, data, estimates, labels, how)
    )


def weibayes_figure(config: FitConfig, data: Data, law: Distribution, subject: str) -> Figure:
    """The line of a bound, above the ages that the units have survived."""
    _, ax = figure()
    return finished(probability_plot(data.sample, law, box=True, ax=ax), config, data, subject)


def overlay_figure(config: FitConfig, data: Data, fits: GroupFits, noun: str) -> Figure:
    """The groups or the modes on one probability plot."""
    _, ax = figure()
    probability_plot(data.sample, fits, level=config.level, method=config.interval, box=True, ax=ax)
    known = int(fits.converged.sum())
    which = f"the {_MOST_MODES} {noun}s with the most failures" if known > _MOST_MODES else f"each {noun}"
    bounds = f", with {100 * config.level:.12g}% bounds" * (known <= 3 and getattr(fits, "exact", True))
    return finished(ax, config, data, f"probability plot of {which}{bounds}")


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
    return _with_legend(drawing, ax)


def _all_groups(failures: np.ndarray, value: np.ndarray, median: float, name: str) -> Figure:
    drawing, ax = figure()
    opacity = float(np.clip(300 / len(value), 0.25, 0.9))
    label = f"one of {len(value):,} groups"
    ax.plot(failures, value, "o", color=COLOURS[0], markersize=3.5, markeredgewidth=0, alpha=opacity, label=label)
    ax.axhline(median, color=COLOURS[1], linestyle="--", label="median of the groups")
    ax.set(xlabel="Failures in the group", ylabel=_capital(name))
    ax.set(xscale="log" if _spans_decades(failures) else "linear", yscale="log" if _spans_decades(value) else "linear")
    return _with_legend(drawing, ax)


@plain_text()
def group_curves_figure(config: FitConfig, data: Data, group: np.ndarray, test: LogRankTest) -> Figure:
    """The Kaplan-Meier curves of the groups, with the log-rank test."""
    _, ax = figure()
    draw_groups(ax, data.sample, group, test, config.level)
    verdict = ax.get_title().splitlines()
    ax.set_title("")
    return finished(ax, config, data, "Kaplan-Meier curve of each group", [*verdict, counts_in_words(data.sample)])


def incidence_figure(config: FitConfig, data: Data, curves: CumulativeIncidence) -> Figure:
    """The share of units that each mode has ended."""
    _, ax = figure()
    return finished(
        incidence_plot(curves, ax=ax), config, data, "units ended by each mode", [counts_in_words(data.sample)]
    )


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
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return drawing


def _spans_decades(values: np.ndarray) -> bool:
    values = values[np.isfinite(values)]
    return bool(values.min() > 0 and values.max() > 20 * values.min())


def _capital(name: str) -> str:
    return name[0].upper() + name[1:]


def _with_legend(drawing: Figure, ax: Axes) -> Figure:
    plain_log_labels(ax)
    drawing.legend(loc="outside lower center", ncols=3, frameon=False)
    return drawing
