"""Figures that compare groups, or failure modes."""

import equinox as eqx
import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxrel.app._cli._terminal import shortened
from jaxrel.app._kinds._fit._combined import Combined
from jaxrel.app._kinds._fit._data import row_columns
from jaxrel.data import Sample
from jaxrel.distributions import Distribution
from jaxrel.inference import FitResult
from jaxrel.plots import figure, probability_plot, survival_plot
from jaxrel.plots.internal import COLOURS, DASHES, literal, plain_log_labels, plain_text

_MOST_NAMED = 25
_MOST_MODES = 6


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


class _HazardSince(eqx.Module):
    """The cumulative hazard from the first of some ages to each."""

    ages: np.ndarray

    def __call__(self, law: Distribution) -> jax.Array:
        hazard = law.cumhazard(self.ages)
        return hazard[1:] - hazard[0]


@plain_text()
def combined_figure(sample: Sample, combined: Combined, labels: list[str], level: float) -> Figure:
    """The reliability under all modes beside that of the data, and under each of the gravest modes alone."""
    lower, upper, count, entry = row_columns(sample).values()
    drawing, ax = figure()
    survival_plot(Sample.from_intervals(lower, upper, count, entry, signed=True), level=level, ax=ax)
    for patch in [patch for patch in ax.patches if str(patch.get_label()).endswith("bounds")]:
        patch.remove()
    # Where every unit entered late, the data only tell of life from the first entry.
    first, (left, right) = entry[count > 0].min(), ax.get_xlim()
    ages = np.linspace(max(left, first), right, 200)
    since = _HazardSince(np.append(first, ages))
    each = np.array([combined.alone(at).estimate(since, 0.0, level)[:, 0] for at in range(len(labels))])
    colours = [COLOURS[at] for at in (0, 2, 3, 4, 5)] + ["#777777"]
    for place, at in enumerate(np.argsort(-each[:, -1], kind="stable")[:_MOST_MODES]):
        label = f"{literal(labels[at], 22)} alone"
        ax.plot(ages, np.exp(-each[at]), color=colours[place], linestyle=DASHES[1 + place % 3], label=label)
    value, _, least, most = np.exp(-combined.estimate(since, 0.0, level).T)
    ax.plot(ages, value, color="black", label="all modes")
    ax.fill_between(ages, most, least, color="black", alpha=0.12, linewidth=0, label=f"{100 * level:g}% bounds")
    ax.set_ylabel(f"Reliability from age {first:g}" if np.isfinite(first) else "Reliability")
    if legend := ax.get_legend():
        legend.remove()
    drawing.legend(loc="outside right upper", frameon=False)
    drawing.set_figwidth(8.4)
    return drawing


@plain_text()
def modes_figure(modes: list[tuple[str, Sample, FitResult]], level: float) -> Figure:
    """A probability plot for each of the first modes, with the others suspended."""
    modes = modes[:_MOST_MODES]
    drawing, _ = figure((len(modes) + 1) // 2, min(len(modes), 2))
    for ax, (label, sample, result) in zip(drawing.axes, modes, strict=False):
        probability_plot(sample, result, level=level, ax=ax).set_title(literal(label))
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
