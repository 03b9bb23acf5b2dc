"""The house style of figures."""

from collections.abc import Sequence
from typing import Any

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.offsetbox import AnchoredText

from jaxrel.plots._text import adopt, literal, plain_text

# The palette of Okabe and Ito, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# The second cue, for those who cannot, and for print in grey.
DASHES = ("solid", "dashed", "dashdot", "dotted")
_SIZE, _SIZE_WITH_BOX = (6.8, 4.4), (9.2, 4.8)  # inches
_BOX_CHARACTERS = 46


@plain_text()
def figure(nrows: int = 1, ncols: int = 1) -> tuple[Figure, Any]:
    """A figure and its axes, shaped as by `pyplot.subplots`, that need no display and touch no global state.

    >>> drawing, (left, right) = figure(1, 2)
    >>> len(drawing.axes)
    2
    """
    size = _SIZE if nrows == ncols == 1 else (max(6.8, 4.6 * ncols), 3.7 * nrows)
    drawing = Figure(figsize=size, dpi=140, layout="constrained")
    axes = drawing.subplots(nrows, ncols)
    for ax in drawing.axes:
        ax.set_prop_cycle(color=COLOURS)
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#e3e3e3", linewidth=0.7)
        ax.set_axisbelow(True)
    return drawing, axes


def axes_or_new(ax: Axes | None) -> Axes:
    """The caller's axes, or those of a new figure."""
    ax = figure()[1] if ax is None else ax
    adopt(ax)
    return ax


def plain_log_labels(ax: Axes) -> None:
    """Round numbers on a logarithmic axis too short for its decades, where the default labels run together."""
    for axis in (ax.xaxis, ax.yaxis):
        low, high = axis.get_view_interval()
        if axis.get_scale() == "log" and high < 200 * low:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)) if high > 6 * low else ticker.MaxNLocator(5))
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
            axis.set_minor_locator(ticker.NullLocator())


def with_unit(label: str, unit: str | None) -> str:
    """The label of an axis, with the unit if one is known."""
    return f"{label} ({literal(unit, 24, 1)})" if unit else label


@plain_text()
def caption(ax: Axes, title: str | None, lines: Sequence[str] = ()) -> None:
    """A title above the axes, and beside their foot a box of estimates and counts, where it hides no data."""
    if title:
        ax.set_title(literal(title, 64), loc="left", fontweight="bold", fontsize="medium")
    if not lines:
        return
    box = AnchoredText(
        text := "\n".join(map(_boxed, lines)),
        loc="lower left",
        prop={"fontsize": "small", "linespacing": 1.35},
        bbox_to_anchor=(1.02, 0),
        bbox_transform=ax.transAxes,
        borderpad=0,
    )
    box.patch.set(edgecolor="#b9c0c5", linewidth=0.8)
    ax.add_artist(box).set_clip_on(False)
    drawing = ax.get_figure()
    if isinstance(drawing, Figure) and tuple(drawing.get_size_inches()) == _SIZE:
        drawing.set_size_inches(_SIZE_WITH_BOX[0], max(_SIZE_WITH_BOX[1], 2.7 + 0.18 * len(text.splitlines())))


def _boxed(line: str) -> str:
    """A long line breaks after its name, so that its numbers stay together."""
    name, colon, numbers = line.rpartition(": ")
    if len(line) <= _BOX_CHARACTERS or not colon:
        return literal(line, _BOX_CHARACTERS)
    return f"{literal(name + ':', _BOX_CHARACTERS)}\n    {literal(numbers, _BOX_CHARACTERS)}"


def legend_beside(ax: Axes) -> None:
    """Move the legend out of the axes, to stand above the box."""
    if legend := ax.get_legend():
        legend.set_bbox_to_anchor((1, 1))
        legend.set_loc("upper left")
