"""Which values of a grid are worth comparing, and the figure that compares them."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrel.app._output._output import display

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Columns = Mapping[str, Sequence[Any]]

# Values that describe another value, or the data, or how the computation went.
_LESSER = re.compile(
    r"(^|\.)(stderr|lower|upper|median|converged|missing|truth|mse|too_low|too_high|loglik|aicc?|bic|ranking_weight)$"
    r"|_error$|\.share\.|^error\.|^values\.|^(units|failures|suspensions|times|sizes|replicates)$"
)
_OF_STUDY = re.compile(r"\.(bias|r?mse|coverage|too_low|too_high|length)$")
_MOST_PANELS, _MOST_LINES, _MOST_CATEGORIES, _MOST_MARKED = 6, 12, 20, 30
_MARKERS = "osD^v"
_WIDE = 30  # the ratio of the ends beyond which an axis is logarithmic


def by_interest(values: Columns) -> list[str]:
    """The names of the values that differ between runs, the chief ones first. If none differs, all."""
    given = {name: sum(cell is not None for cell in column) for name, column in values.items()}
    most = max(given.values(), default=0)
    names = [name for name in values if given[name] < most or _differs(values[name])] or list(values)
    # Where runs have values of their own, as each family has, they take turns.
    turns: defaultdict[object, Iterator[int]] = defaultdict(itertools.count)
    turn = {name: next(turns[_is_lesser(name), *(cell is None for cell in values[name])]) for name in names}
    return sorted(names, key=lambda name: (_is_lesser(name), turn[name]))


def _is_lesser(name: str) -> bool:
    return bool(_LESSER.search(name))


def _numbers(column: Sequence[Any]) -> np.ndarray:
    return np.array([np.nan if cell is None else cell for cell in column], float)


def _differs(column: Sequence[Any]) -> bool:
    """Beyond rounding, which would otherwise fill a panel with noise."""
    given = _numbers([cell for cell in column if cell is not None])
    if not np.isfinite(given).all():
        return len(np.unique(given)) > 1
    near_one = np.abs(given - 1).max() < 1e-3  # an availability differs in its late digits
    return bool(np.ptp(given) > (1e-14 if near_one else 1e-9 * np.abs(given).max()))


def figure(paths: Columns, values: Columns) -> "Figure | None":
    """The chief values against one path, with a line for each combination of the others. None if nothing differs."""
    varied = {path: list(dict.fromkeys(column)) for path, column in paths.items() if len(set(column)) > 1}
    names = [name for name in by_interest(values) if np.isfinite(_numbers(values[name])).sum() > 1]
    names = [name for name in names if _differs(values[name])]
    names = [name for name in names if not _is_lesser(name)] or names
    if not (varied and names):
        return None
    from jaxrel import plots
    from jaxrel.plots.internal import literal, plain_text

    along = max(varied, key=lambda path: (path != "seed", _are_numbers(varied[path]), len(varied[path])))
    if not _are_numbers(varied[along]) and len(varied[along]) > _MOST_CATEGORIES:
        return None
    others, lines = [path for path in varied if path != along], defaultdict(list)
    for row in range(len(paths[along])):
        lines[tuple(paths[path][row] for path in others)].append(row)
    with plain_text():
        count = min(len(names), _MOST_PANELS)
        drawing, _ = plots.figure((count + 1) // 2, min(count, 2))
        drawing.set_layout_engine("constrained", wspace=0.07, hspace=0.07)
        for spare in drawing.axes[count:]:
            spare.remove()
        for ax, name in zip(drawing.axes, names, strict=False):
            _panel(ax, paths[along], lines, _numbers(values[name]), _bars(values, name), joined=along != "seed")
            ax.set(xlabel=literal(along), ylabel=literal(name, 32))
        remarks = [f"The first {count} of {len(names)} values that differ."] * (len(names) > count)
        bars = "two Monte Carlo errors either way" if _OF_STUDY.search(names[0]) else "intervals"
        remarks += [f"Bars are {bars}."] * any(ax.collections for ax in drawing.axes)
        if len(lines) > _MOST_LINES:
            remarks.append(f"A line for each {literal(', '.join(others), 60, 1)}.")
        elif others:
            labels = [literal(", ".join(map(display, key)), 30) for key in lines]
            legend: dict[str, Any] = {"title": literal(", ".join(others), 60), "ncols": 3 + (count > 1)}
            drawing.legend(drawing.axes[0].lines, labels, loc="outside lower center", frameon=False, **legend)
        drawing.suptitle(" ".join(remarks), fontsize="medium")
    return drawing


def _bars(values: Columns, name: str) -> list[np.ndarray]:
    """The two ends of a value's interval, or of its Monte Carlo error, if it has either."""
    if f"{name}_error" in values and _OF_STUDY.search(name):
        return [_numbers(values[name]) + times * _numbers(values[f"{name}_error"]) for times in (-2, 2)]
    return [_numbers(values[f"{name}.{end}"]) for end in ("lower", "upper") if f"{name}.{end}" in values]


def _are_numbers(cells: Sequence[Any]) -> bool:
    return not any(isinstance(cell, str) for cell in cells)


def _panel(
    ax: "Axes",
    cells: Sequence[Any],
    lines: Mapping[tuple[Any, ...], list[int]],
    y: np.ndarray,
    ends: Sequence[np.ndarray],
    *,
    joined: bool,
) -> None:
    from jaxrel.plots.internal import COLOURS, DASHES, literal, plain_log_labels

    levels, numeric, few = list(dict.fromkeys(cells)), _are_numbers(cells), len(lines) <= _MOST_LINES
    x = np.array(cells if numeric else list(map(levels.index, cells)), float)
    y = np.where(np.isfinite(y), y, np.nan)
    for number, members in enumerate(lines.values()):
        rows = np.array(members)[np.argsort(x[members])]
        # Categories stand side by side, so that their bars do not hide each other.
        at = x[rows] + (0 if numeric else 0.5 * ((number + 0.5) / len(lines) - 0.5))
        style: dict[str, Any] = {"color": COLOURS[number % len(COLOURS) * few], "alpha": 1.0 if few else 0.4}
        dashes = DASHES[number % len(DASHES) * few] if numeric and joined else "none"
        marker = _MARKERS[number % len(_MARKERS) * few] if len(levels) <= _MOST_MARKED else "."
        ax.plot(at, y[rows], linestyle=dashes, marker=marker, markersize=4.5, **style)
        if len(ends) == 2 and few:
            lower, upper = (np.ma.masked_invalid(end[rows]) for end in ends)
            ax.vlines(at, lower, upper, color=style["color"], linewidth=1, alpha=0.6)
    ax.ticklabel_format(axis="y", useOffset=False)
    if ax.dataLim.y0 > 0 and ax.dataLim.y1 > _WIDE * ax.dataLim.y0:
        ax.set_yscale("log")
    if not numeric:
        labels = [literal(display(level), max(14, 48 // len(levels)), 3 if len(levels) <= 3 else 1) for level in levels]
        ax.set_xticks(range(len(levels)), labels, rotation=0 if len(levels) <= 3 else 90)
        ax.set_xlim(-0.5, len(levels) - 0.5)
    elif joined and min(levels) > 0 and np.median(levels) < 0.2 * max(levels) and max(levels) > _WIDE * min(levels):
        ax.set_xscale("log")
    elif all(isinstance(level, int) for level in levels):
        ax.locator_params(axis="x", integer=True)
    plain_log_labels(ax)
