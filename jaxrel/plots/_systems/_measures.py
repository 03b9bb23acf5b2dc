"""Pictures of the measures of a state model."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxrel.numerics.internal import as_numpy_float
from jaxrel.plots._style import COLOURS, DASHES, axes_or_new
from jaxrel.plots._text import literal, plain_text

_SMALL = ("unavailability", "unreliability")
_CURVES = ("availability", "reliability", "interval_availability", "failure_frequency", *_SMALL)


@plain_text()
def curves_plot(
    model: Any,
    times: ArrayLike,
    *,
    measures: str | Sequence[str] = ("availability", "reliability"),
    ax: Axes | None = None,
) -> Axes:
    """Measures of any state model against time, each in its own colour and dashes.

    `measures` names methods of the model: availability, reliability, unavailability, unreliability,
    interval_availability or failure_frequency. Unavailability and unreliability alone get a log scale.
    """
    names = [measures] if isinstance(measures, str) else list(measures)
    if not names or set(names) - set(_CURVES):
        raise ValueError(f"measures must be among {', '.join(_CURVES)}, got {names}")
    times = as_numpy_float(times)
    if times.ndim != 1 or len(times) < 2:
        raise ValueError(f"times must list at least two times, got shape {times.shape}")
    times, ax = np.sort(times), axes_or_new(ax)
    curves = np.array([getattr(model, name)(times) for name in names])
    for name, curve, dashes in zip(names, curves, cycle(DASHES)):
        ax.plot(times, curve, linestyle=dashes, label=name.replace("_", " ").capitalize())
    if set(names) <= set(_SMALL) and (curves > 0).any():
        ax.set_yscale("log", nonpositive="mask")
    else:
        ax.ticklabel_format(axis="y", useOffset=False)
    shared = "Probability, or failures per unit of time" if "failure_frequency" in names else "Probability"
    ax.set(xlabel="Time", xlim=times[[0, -1]], ylabel=shared if len(names) > 1 else ax.lines[-1].get_label())
    if len(names) > 1:
        ax.legend(frameon=False)
    return ax


@plain_text()
def tornado_plot(
    elasticities: Mapping[Any, ArrayLike], *, label: str, max_bars: int = 15, ax: Axes | None = None
) -> Axes:
    """A bar for the elasticity of the measure `label` to each parameter, with the largest in size on top.

    An elasticity is d log(measure) / d log(parameter). Only the `max_bars` largest are drawn, and the axis says so.
    One that is not finite is marked as undefined, and comes first so that it is never left out unseen.
    """
    if not elasticities or max_bars < 1 or any(np.ndim(value) for value in elasticities.values()):
        raise ValueError("expected one number for each of one or more parameters, and max_bars >= 1")
    names, values = list(elasticities), np.array(list(elasticities.values()), float)
    order = np.argsort(-np.where(np.isfinite(values), np.abs(values), np.inf), kind="stable")[:max_bars]
    shown = values[order]
    lengths = np.where(np.isfinite(shown), shown, 0)
    ax = axes_or_new(ax)
    bars = ax.barh(range(len(order)), lengths, height=0.65, color=[COLOURS[int(value < 0)] for value in lengths])
    ax.bar_label(bars, [f"{v + 0:+.3g}" if np.isfinite(v) else "undefined" for v in shown], padding=3, fontsize=9)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_yticks(range(len(order)), [literal(str(names[k]), 22, 2 if len(order) <= 7 else 1) for k in order])
    reach = 1.8 * (np.abs(lengths).max() or 1)
    ax.set(xlim=(-reach, reach), ylim=(len(order) - 0.4, -0.6))
    ax.set_xlabel(literal(f"Elasticity of {label}", 32) + "\n(% for 1% more of the parameter)")
    ax.set_ylabel("Parameter" if len(order) == len(names) else f"Parameter ({len(order)} largest of {len(names)})")
    ax.grid(axis="y", visible=False)
    return ax
