"""Probability plots."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy import special

from jaxrel.data import Sample
from jaxrel.inference import FitResult, kaplan_meier
from jaxrel.plots._style import COLOURS, axes_or_new

_MOST_POINTS = 2000
_Scale = tuple[Callable[..., Any], Callable[..., Any]]
_WEIBULL: _Scale = (lambda p: np.log(-np.log1p(-p)), lambda y: -np.expm1(-np.exp(y)))
# The axes on which a family is a straight line. Any other law is drawn on Weibull paper.
_PAPERS: dict[str, tuple[str, _Scale]] = {
    "LogNormal": ("log", (special.ndtri, special.ndtr)),
    "LogLogistic": ("log", (special.logit, special.expit)),
    "Normal": ("linear", (special.ndtri, special.ndtr)),
}


def probability_plot(sample: Sample, result: FitResult, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The data and a fitted law, with pointwise confidence bounds, on axes that make the family a straight line.

    A point lies halfway up a step of the Kaplan-Meier estimate. If every unit entered late, that estimate is
    conditional on reaching the first entry, and is multiplied by the fitted probability of doing so. Left- or
    interval-censored data have no such points, and the plot says so. The bounds are those of the delta method for
    log(-log S(t)).
    """
    if not result.converged:
        raise ValueError(f"there is no fitted law to draw: {result.message}")
    family = type(result.model).__name__
    x_scale, (forward, inverse) = _PAPERS.get(family, ("log", _WEIBULL))
    times = _span(sample, logarithmic=x_scale == "log")
    band = jax.jit(lambda fitted: fitted.estimate(lambda law: jnp.log(law.cumhazard(times)), level=level))(result)
    with np.errstate(over="ignore"):
        fitted, lower, upper = (_WEIBULL[1](np.asarray(y)) for y in (band.value, band.lower, band.upper))

    ax = axes_or_new(ax)
    shown = fitted
    try:
        time, failed = _points(sample, result.model)
    except ValueError:
        ax.text(0.98, 0.03, "No points: failure times are not all exact", ha="right", transform=ax.transAxes)
    else:
        ax.plot(time, failed, "o", markersize=4, color=COLOURS[1], zorder=3, label="failures (Kaplan-Meier)")
        shown = np.concatenate([np.clip(fitted, failed.min() / 3, 1 - (1 - failed.max()) / 3), failed])
    bottom, top = np.clip([shown.min() * 0.8, 1 - (1 - shown.max()) * 0.8], 1e-12, 1 - 1e-6)
    top = min(top, 4 * shown.max())

    def inside(p: Any) -> Any:
        return np.clip(p, 1e-300, 1 - 1e-16)

    ax.plot(times, fitted, color=COLOURS[0], label=f"{family} fit")
    ax.fill_between(times, lower, upper, color=COLOURS[0], alpha=0.18, linewidth=0, label=f"{100 * level:g}% bounds")
    ax.set(xscale=x_scale, xlim=(times[0], times[-1]), ylim=(bottom, top), xlabel="Time", ylabel="Failed (%)")
    ax.set_yscale("function", functions=(lambda p: forward(inside(p)), inverse))
    ticks = _ticks(bottom, top, forward)
    ax.set_yticks(ticks, [f"{100 * p:g}" for p in ticks])
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    ax.legend(frameon=False, loc="upper left")
    return ax


def _span(sample: Sample, *, logarithmic: bool) -> np.ndarray:
    """Times that cover the observations, with a margin."""
    ends = np.stack([sample.lower, sample.upper])[:, np.asarray(sample.count) > 0]
    ends = ends[np.isfinite(ends)]
    if logarithmic:
        ends = np.log(ends[ends > 0])
    margin = 0.06 * np.ptp(ends) or 0.5
    grid = np.linspace(ends.min() - margin, ends.max() + margin, 200)
    return np.exp(grid) if logarithmic else grid


def _points(sample: Sample, law: Any) -> tuple[np.ndarray, np.ndarray]:
    curve = kaplan_meier(sample)
    survival = (curve.survival + np.concatenate([[1.0], curve.survival[:-1]])) / 2
    first_entry = -np.inf if sample.entry is None else np.asarray(sample.entry)[np.asarray(sample.count) > 0].min()
    if np.isfinite(first_entry):
        survival = survival * float(law.sf(first_entry))
    keep = np.flatnonzero(survival > 0)
    if len(keep) > _MOST_POINTS:
        # Thinned on the log-odds of rank, which keeps every point in the tails.
        reach = np.log(2 * len(keep))
        keep = keep[np.unique((special.expit(np.linspace(-reach, reach, _MOST_POINTS)) * len(keep)).astype(int))]
    return curve.time[keep], 1 - survival[keep]


def _ticks(bottom: float, top: float, forward: Callable[..., Any]) -> list[float]:
    """Round probabilities, the roundest first, as long as their labels stay apart."""
    decades = 10.0 ** -np.arange(1, 13)
    candidates = [0.5, *decades, 0.9, 0.99, 0.999, 0.9999, *(decades * 2), *(decades[1:] * 5), 0.7, 0.3, 0.8, 0.95]
    gap = (forward(top) - forward(bottom)) / 18
    ticks: list[float] = []
    for p in candidates:
        if bottom <= p <= top and all(abs(forward(p) - forward(tick)) > gap for tick in ticks):
            ticks.append(p)
    return sorted(ticks)
