"""The importance of the components of a system."""

from collections.abc import Mapping

import numpy as np
from jax.typing import ArrayLike
from matplotlib.axes import Axes

from jaxrel.plots._style import COLOURS, DASHES, axes_or_new
from jaxrel.plots._text import literal, plain_text

_MOST_BARS, _MOST_CURVES = 25, len(COLOURS)


@plain_text()
def importance_plot(
    values: Mapping[str, ArrayLike],
    times: ArrayLike | None = None,
    *,
    label: str = "Importance",
    logarithmic: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """The importance of each component, such as `system.birnbaum(t)`: as bars, or as curves over `times`.

    The largest come first. At most 25 bars or 7 curves are drawn, and the axis says so if some are left out.

    Args:
        values: For each component, one number, or one for each of `times`.
        label: The name of the measure on the axis.
        logarithmic: Put the importance on a log scale.
    """
    if not isinstance(values, Mapping) or not values:
        raise TypeError(
            "importance_plot needs values by component, such as system.barlow_proschan() or system.birnbaum(t)"
        )
    arrays = {str(name): np.asarray(value, float) for name, value in values.items()}
    grid = np.asarray(0.0 if times is None else times, float)
    for name, array in arrays.items():
        if array.shape != grid.shape or array.ndim > 1:
            raise ValueError(f"{name!r} has values of shape {array.shape}: give one number, or one for each of `times`")
        if not np.isfinite(array).any():
            raise ValueError(f"the importance of {name!r} is not a number")
    names = sorted(arrays, key=lambda name: -np.nanmax(arrays[name]))[: _MOST_CURVES if grid.ndim else _MOST_BARS]
    title = literal(label) + (f" (largest {len(names)} of {len(arrays)})" if len(names) < len(arrays) else "")
    fresh, ax, scale = ax is None, axes_or_new(ax), "log" if logarithmic else "linear"
    if grid.ndim:
        for i, name in enumerate(names):
            ax.plot(grid, arrays[name], color=COLOURS[i], linestyle=DASHES[i % len(DASHES)], label=literal(name, 24))
        ax.set(xlabel="Time", ylabel=title, yscale=scale)
        ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
        return ax
    if fresh:
        ax.figure.set(figheight=1.3 + 0.3 * len(names))
    bars = ax.barh(range(len(names)), [arrays[name] for name in names], color=COLOURS[0], height=0.65)
    ax.bar_label(bars, fmt="{:.3g}", padding=3, fontsize=8)
    ax.set_yticks(range(len(names)), [literal(name, 30, 1) for name in names])
    ax.set(xlabel=title, xscale=scale, ylim=(len(names) - 0.4, -0.6), xmargin=0.14)
    ax.grid(False, axis="y")
    return ax
