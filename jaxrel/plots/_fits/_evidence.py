"""What plots of lifetimes share: the range of times, the data without a family, and a fit with its bounds."""

import warnings
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxrel.data import Sample
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import Stretched
from jaxrel.inference import EstimatorResult, FitResult, FitWarning, TurnbullCurve, turnbull
from jaxrel.inference.internal import used_rows
from jaxrel.plots._fits._laws import Drawing, Group
from jaxrel.regression import CumulativeExposure


def span(samples: list[Sample], *, logarithmic: bool, also: ArrayLike = ()) -> np.ndarray:
    """Times that cover the observations and `also` these, with a margin."""
    ends = np.concatenate([*(end for sample in samples for end in used_rows(sample, "a plot")[:2]), np.ravel(also)])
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
    ax: Axes,
    drawing: Drawing,
    group: Group,
    times: np.ndarray,
    measure: str,
    level: float,
    shown: Callable[[np.ndarray], Any],
) -> np.ndarray:
    """Draw `shown` of a positive measure of a group's law, with bounds if the fit has an information matrix."""
    result, law, law_of = drawing.result, drawing.law(group), group.law_of
    if isinstance(result, FitResult) and group.banded and law_of is not None:
        band = positive_band(result, lambda model: getattr(law_of(model), measure)(times), level)
        value, lower, upper = map(shown, band)
    else:
        value = shown(np.asarray(_measure(law, measure, times)))
        lower = upper = np.full_like(value, np.nan)
    name = f"{family_name(law)} fit"
    if isinstance(result, EstimatorResult):
        name = f"{family_name(law)} by {result._estimator.criterion.name}"
    ax.plot(times, value, color=group.line, linestyle=group.dashes, label=group.name or name)
    if np.isfinite(lower).any():
        label = f"{100 * level:g}% bounds"
        ax.fill_between(times, lower, upper, color=group.line, alpha=0.18, linewidth=0, label=label)
    return value


@eqx.filter_jit
def _measure(law: Distribution, measure: str, times: np.ndarray) -> jax.Array:
    return getattr(law, measure)(times)


def unscaled(law: Distribution) -> Distribution:
    """The law whose times a regression has only multiplied, which has the same name and the same paper."""
    scaled = isinstance(law, Stretched) or (isinstance(law, CumulativeExposure) and not law.changes.size)
    return unscaled(law.law) if scaled else law  # type: ignore[attr-defined]


def family_name(law: Distribution) -> str:
    return type(unscaled(law)).__name__


def legend(ax: Axes, drawing: Drawing, place: Any) -> None:
    """One entry for each label. Several settings have theirs beside the axes, since their lines fill them."""
    entries: dict[str, tuple[Any, ...]] = {}
    for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
        entries[label] = (*entries.get(label, ()), handle)
    if drawing.groups[0].name is not None:
        title = f"{family_name(drawing.law(drawing.groups[0]))} fit"
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"}
        ax.legend(entries.values(), entries.keys(), frameon=False, title=title, **beside)
    elif entries:
        ax.legend(frameon=False, loc=place)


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
