"""Figures that compare groups."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxrel.app._terminal import shortened
from jaxrel.plots import figure
from jaxrel.plots._style import COLOURS, plain_log_labels
from jaxrel.plots._text import literal, plain_text

_MOST_NAMED = 25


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


def _spans_decades(values: np.ndarray) -> bool:
    values = values[np.isfinite(values)]
    return bool(values.min() > 0 and values.max() > 20 * values.min())


def _capital(name: str) -> str:
    return name[0].upper() + name[1:]


def _finished(drawing: Figure, ax: Axes) -> Figure:
    plain_log_labels(ax)
    drawing.legend(loc="outside upper center", ncols=3, frameon=False)
    return drawing
