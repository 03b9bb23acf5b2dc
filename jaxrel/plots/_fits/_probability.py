"""Probability plots."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy import interpolate, special

from jaxrel.data import Sample
from jaxrel.distributions import Distribution
from jaxrel.inference import EstimatorResult, kaplan_meier
from jaxrel.inference.internal import estimator_name, is_right_censored, median_ranks, ordered_failures
from jaxrel.numerics.internal import lazy_jit, suggest
from jaxrel.plots._fits._laws import (
    Fit,
    Group,
    Lives,
    draw_fit,
    drawing_of,
    legend,
    observed_range,
    span,
    turnbull_or_note,
    unscaled,
)
from jaxrel.plots._style import axes_or_new, plain_log_labels
from jaxrel.plots._text import plain_text

_MOST_POINTS = 2000
_ALONE = Group(None, None)
_Scale = tuple[Callable[..., Any], Callable[..., Any]]
WEIBULL_SCALE: _Scale = (lambda p: np.log(-np.log1p(-p)), lambda y: -np.expm1(-np.exp(y)))
# The axes on which every member of a family is a straight line.
_PAPERS: dict[str, tuple[str, _Scale]] = {
    "weibull": ("log", WEIBULL_SCALE),
    "exponential": ("log", WEIBULL_SCALE),
    "lognormal": ("log", (special.ndtri, special.ndtr)),
    "loglogistic": ("log", (special.logit, special.expit)),
    "normal": ("linear", (special.ndtri, special.ndtr)),
}


@plain_text()
def probability_plot(
    sample: Lives,
    result: Fit,
    *,
    level: float = 0.95,
    paper: str | None = None,
    at: Mapping[str, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The data and a fitted law, with pointwise confidence bounds, on axes that make the law a straight line.

    A point lies halfway up a step of the Kaplan-Meier estimate, or for a rank regression at its median rank. For other
    censoring it is Turnbull's estimate at the end of each interval that has mass. Under truncation these are
    conditional on the ages observed, and are rescaled by the fitted probability of those ages. The bounds are those of
    the delta method for log(-log S(t)), so only a fit by maximum likelihood has them.

    A regression or an accelerated test has points and a line for each of up to six settings, and a line with bounds
    at the use stress. With more settings, under steps of stress, or given `at`, the fit converts every age to the one
    of equal reliability at a single setting.

    Args:
        result: One converged fit of one law or of a regression, by any estimator. Any other raises a ValueError.
        level: The two-sided confidence of the bounds.
        paper: `"weibull"`, `"lognormal"`, `"loglogistic"`, `"normal"`, or `"fitted"`, which spaces probabilities by
            the fitted quantiles. By default those families have their own, and any other has `"fitted"`. Exponential
            laws, and laws built from others, are on Weibull paper, where the bends of a mixture show.
        at: The setting of the covariates. One that is left out is at its use stress, or else at its median.
    """
    drawing = drawing_of(sample, result, at, with_use=True)
    laws = [drawing.law(group) for group in drawing.groups]
    x_scale, (forward, inverse) = _paper(unscaled(laws[0]), paper)
    logarithmic = x_scale == "log"
    in_use = (
        [lazy_jit(type(laws[-1]).ppf)(laws[-1], np.array([0.01, 0.5]))] if drawing.groups[-1].sample is None else []
    )
    times = span(drawing.samples, logarithmic=logarithmic, also=in_use)
    ax, points, lines = axes_or_new(ax), [], []
    ranked = isinstance(result, EstimatorResult) and estimator_name(result) == "fit_rank_regression"
    for group, law in zip(drawing.groups, laws, strict=True):
        if group.sample is not None:
            points.append(draw_points(ax, group.sample, law, logarithmic=logarithmic, ranked=ranked, group=group))
        lines.append(draw_fit(ax, drawing, group, times, "cumhazard", level, lambda cumhazard: -np.expm1(-cumhazard)))
    failed, shown = np.concatenate(points), np.concatenate(lines)
    if len(failed):
        shown = np.concatenate([np.clip(shown, failed.min() / 3, 1 - (1 - failed.max()) / 3), failed])
    bottom, top = np.clip([shown.min() * 0.8, 1 - (1 - shown.max()) * 0.8], 1e-12, 1 - 1e-6)
    top = min(top, 4 * shown.max())

    def inside(p: np.ndarray) -> np.ndarray:
        return np.clip(p, 1e-300, 1 - 1e-16)

    ax.set(xscale=x_scale, xlim=(times[0], times[-1]), ylim=(bottom, top), xlabel=drawing.axis, ylabel="Failed (%)")
    ax.set_yscale("function", functions=(lambda p: forward(inside(p)), inverse))
    ticks = probability_ticks(bottom, top, forward)
    ax.set_yticks(ticks, [f"{100 * p:g}" for p in ticks])
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    plain_log_labels(ax)
    legend(ax, drawing, "upper left")
    return ax


def _paper(law: Distribution, name: str | None) -> tuple[str, _Scale]:
    signed = bool(np.less(law.support()[0], 0))
    if name is None:
        parts = [getattr(law, field.name) for field in dataclasses.fields(law)]
        leaves = jax.tree.leaves(parts, is_leaf=lambda part: isinstance(part, Distribution))
        if any(isinstance(leaf, Distribution) for leaf in leaves):
            return "linear" if signed else "log", WEIBULL_SCALE
        name = family if (family := type(law).__name__.lower()) in _PAPERS else "fitted"
    if name in _PAPERS:
        return _PAPERS[name]
    if name != "fitted":
        raise ValueError(f"there is no paper {name!r}: {suggest(name, [*_PAPERS, 'fitted'])}")
    heights = np.linspace(-28.0, 3.0, 1000)
    quantiles = np.asarray(lazy_jit(type(law).inverse_cumhazard)(law, np.exp(heights)))
    with np.errstate(divide="ignore"):
        places, first = np.unique(quantiles if signed else np.log(quantiles), return_index=True)
    heights, places = heights[first][np.isfinite(places)], places[np.isfinite(places)]
    forward, inverse = (interpolate.make_interp_spline(*pair, k=1) for pair in ((heights, places), (places, heights)))
    scale = (lambda p: forward(WEIBULL_SCALE[0](p)), lambda y: WEIBULL_SCALE[1](np.minimum(inverse(y), 10.0)))
    return "linear" if signed else "log", scale


def draw_points(
    ax: Axes, sample: Sample, law: Distribution, *, logarithmic: bool, ranked: bool = False, group: Group = _ALONE
) -> np.ndarray:
    plain = is_right_censored(sample)
    if plain and ranked and "entry" not in sample.features:
        failures = lazy_jit(ordered_failures)(sample)
        distinct = np.asarray(failures.count) > 0
        time, survival = np.asarray(failures.time)[distinct], 1 - np.asarray(median_ranks(failures))[distinct]
        label = "failures (median ranks)"
    elif plain:
        steps = kaplan_meier(sample)
        time, survival = steps.time, (steps.survival + np.append(1.0, steps.survival[:-1])) / 2
        label = "failures (Kaplan-Meier)"
    elif curve := turnbull_or_note(sample, ax):
        time, survival = curve.time, curve.survival + (curve.start == curve.time) * curve.mass / 2
        label = "failures (Turnbull)"
    else:
        return np.empty(0)
    top, bottom = observed_range(sample, law)
    keep = np.flatnonzero((survival > 0) & (time > (0 if logarithmic else -np.inf)))
    if len(keep) > _MOST_POINTS:
        # Thinned on the log-odds of rank, which keeps every point in the tails.
        reach = np.log(2 * len(keep))
        keep = keep[np.unique((special.expit(np.linspace(-reach, reach, _MOST_POINTS)) * len(keep)).astype(int))]
    failed = 1 - (bottom + (top - bottom) * survival[keep])
    ax.plot(time[keep], failed, group.marker, markersize=4, color=group.points, zorder=3, label=group.name or label)
    return failed


def probability_ticks(bottom: float, top: float, forward: Callable[..., Any]) -> list[float]:
    """Round probabilities, the roundest first, as long as their labels stay apart."""
    decades = 10.0 ** -np.arange(1, 13)
    candidates = [0.5, *decades, 0.9, 0.99, 0.999, 0.9999, *(decades * 2), *(decades[1:] * 5), 0.7, 0.3, 0.8, 0.95]
    gap = (forward(top) - forward(bottom)) / 18
    ticks: list[float] = []
    for p in candidates:
        if bottom <= p <= top and all(abs(forward(p) - forward(tick)) > gap for tick in ticks):
            ticks.append(p)
    return sorted(ticks)
