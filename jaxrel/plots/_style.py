"""The house style of figures."""

from typing import Any

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxrel.plots._text import adopt, plain_text

# The palette of Okabe and Ito, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# The second cue, for those who cannot, and for print in grey.
DASHES = ("solid", "dashed", "dashdot", "dotted")


@plain_text()
def figure(nrows: int = 1, ncols: int = 1) -> tuple[Figure, Any]:
    """A figure and its axes, shaped as by `pyplot.subplots`, that need no display and touch no global state.

    >>> drawing, (left, right) = figure(1, 2)
    >>> len(drawing.axes)
    2
    """
    size = (6.8, 4.4) if nrows == ncols == 1 else (max(6.8, 4.6 * ncols), 3.7 * nrows)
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
