"""What plots of lifetimes share: the range of times, the data without a family, and a fit with its bounds."""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.axes import Axes

from jaxrel.data import Sample
from jaxrel.distributions import Distribution
from jaxrel.inference import FitResult, FitWarning, turnbull
from jaxrel.inference._nonparametric._product_limit import used_rows
from jaxrel.inference._nonparametric._turnbull import TurnbullCurve
from jaxrel.plots._style import COLOURS


def fitted_law(result: FitResult) -> Distribution:
    if not isinstance(result, FitResult) or result.status.ndim or not isinstance(result.model, Distribution):
        raise ValueError("expected the result of one fit of one law")
    if not result.converged:
        raise ValueError(f"there is no fitted law to draw: {result.message}")
    return result.model


def span(sample: Sample, *, logarithmic: bool) -> np.ndarray:
    """Times that cover the observations, with a margin."""
    ends = np.concatenate(used_rows(sample, "a plot")[:2])
    ends = ends[np.isfinite(ends)]
    if logarithmic:
        ends = np.log(ends[ends > 0])
    margin = 0.06 * np.ptp(ends) or 0.5
    grid = np.linspace(ends.min() - margin, ends.max() + margin, 200)
    return np.exp(grid) if logarithmic else grid


def positive_band(result: FitResult, fn: Callable[[Any], jax.Array], level: float) -> list[np.ndarray]:
    """A positive function of the fitted model, and its delta-method bounds formed on its logarithm."""

    def logarithm(model: Any) -> jax.Array:
        return jnp.log(fn(model))

    band = jax.jit(lambda fitted: fitted.estimate(logarithm, level=level, bounds=(-np.inf, np.inf)))(result)
    with np.errstate(over="ignore"):
        return [np.exp(np.asarray(y)) for y in (band.value, band.lower, band.upper)]


def draw_fit(
    ax: Axes, result: FitResult, times: np.ndarray, measure: str, level: float, shown: Callable[[np.ndarray], Any]
) -> np.ndarray:
    """Draw `shown` of a positive measure of the law, with its bounds."""
    name = type(fitted_law(result)).__name__
    value, lower, upper = map(shown, positive_band(result, lambda law: getattr(law, measure)(times), level))
    ax.plot(times, value, color=COLOURS[0], label=f"{name} fit")
    if np.isfinite(lower).any():
        label = f"{100 * level:g}% bounds"
        ax.fill_between(times, lower, upper, color=COLOURS[0], alpha=0.18, linewidth=0, label=label)
    return value


def watched_range(sample: Sample, law: Distribution | None) -> tuple[float, float]:
    """The law's survival at the first entry and the last cutoff, between which a truncated sample's estimate runs."""
    *_, entry, cutoff = used_rows(sample, "a plot")
    if law is None or (entry.min() == -np.inf and cutoff.max() == np.inf):
        return 1.0, 0.0
    top, bottom = jax.jit(type(law).sf)(law, np.array([entry.min(), cutoff.max()])).tolist()
    return top, bottom


def turnbull_or_note(sample: Sample, ax: Axes) -> TurnbullCurve | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        curve = turnbull(sample)
    if curve.converged:
        return curve
    ax.text(0.98, 0.03, "No points: the data have no Turnbull estimate", ha="right", transform=ax.transAxes)
    return None
