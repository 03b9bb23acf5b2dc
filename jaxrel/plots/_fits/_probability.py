"""Probability plots."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Literal

import jax
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy import interpolate, special

from jaxrel.data import Sample
from jaxrel.distributions import CompetingRisks, Distribution, Mixture
from jaxrel.inference import CauseFits, EstimatorResult, GroupFits, kaplan_meier
from jaxrel.inference.internal import estimator_name, is_right_censored, median_ranks, ordered_failures, used_rows
from jaxrel.numerics.internal import lazy_jit, suggest
from jaxrel.plots._fits._captions import box_lines
from jaxrel.plots._fits._laws import (
    Drawing,
    Fit,
    Group,
    Lives,
    draw_fit,
    drawing_of,
    drawing_of_groups,
    family_name,
    itself,
    legend,
    observed_range,
    span,
    turnbull_or_note,
    unscaled,
)
from jaxrel.plots._style import COLOURS, DASHES, axes_or_new, caption, legend_beside, plain_log_labels, with_unit
from jaxrel.plots._text import literal, plain_text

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
    result: Fit | GroupFits | Distribution,
    *,
    level: float = 0.95,
    paper: str | None = None,
    at: Mapping[str, float] | None = None,
    by: str | None = None,
    method: Literal["delta", "profile"] = "delta",
    unit: str | None = None,
    title: str | None = None,
    box: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The data and a fitted law, with pointwise confidence bounds, on axes that make the law a straight line.

    A point lies halfway up a step of the Kaplan-Meier estimate, or for a rank regression at its median rank. For other
    censoring it is Turnbull's estimate at the end of each interval that has mass. Under truncation these are
    conditional on the ages observed, and are rescaled by the fitted probability of those ages. The bounds are those of
    the delta method for log(-log S(t)), so only a fit by maximum likelihood has them.
    Suspensions are ticks along the foot.

    A mixture also has a curve for the units that each population has lost, and competing risks one for each mode
    alone. The result of `fit_groups` or `fit_causes` is overlaid: the six with the most failures, and up to three
    with bounds.

    A regression or an accelerated test has points and a line for each of up to six settings, and a line with bounds
    at the use stress. With more settings, under steps of stress, or given `at`, the fit converts every age to the one
    of equal reliability at a single setting.

    Args:
        result: One converged fit of one law or of a regression, by any estimator; the fits of groups or of causes;
            or a law with values. Any other raises a ValueError.
        level: The two-sided confidence of the bounds.
        paper: `"weibull"`, `"lognormal"`, `"loglogistic"`, `"normal"`, or `"fitted"`, which spaces probabilities by
            the fitted quantiles. By default those families have their own, and any other has `"fitted"`. Exponential
            laws, and laws built from others, are on Weibull paper, where the bends of a mixture show.
        at: The setting of the covariates. One that is left out is at its use stress, or else at its median.
        by: A covariate with up to six levels, each of which gets its points and line. The others are as `at` has them.
        method: With "profile", the bounds are those of the likelihood ratio.
        unit: The unit of time, for the axis.
        title: A heading above the plot.
        box: Whether to put the estimates and counts in a box beside the plot. By default a new figure has one.
    """
    if method not in ("delta", "profile"):
        raise ValueError(f"method must be 'delta' or 'profile', not {method!r}")
    drawing, box = _drawing(sample, result, at, by), ax is None if box is None else box
    laws = [drawing.law(group) for group in drawing.groups]
    mixed = len({type(unscaled(law)) for law in laws}) > 1
    x_scale, (forward, inverse) = _paper(unscaled(laws[0]), paper or ("weibull" if mixed else None))
    logarithmic = x_scale == "log"
    is_used = drawing.result is not None and drawing.groups[-1].sample is None
    in_use = [lazy_jit(type(laws[-1]).ppf)(laws[-1], np.array([0.01, 0.5]))] if is_used else []
    times = span(drawing.samples, logarithmic=logarithmic, also=in_use)
    ax, points, lines = axes_or_new(ax), [], []
    ranked = isinstance(result, EstimatorResult) and estimator_name(result) == "fit_rank_regression"
    for group, law in zip(drawing.groups, laws, strict=True):
        if group.sample is not None:
            points.append(draw_points(ax, group.sample, law, logarithmic=logarithmic, ranked=ranked, group=group))
        lines.append(draw_fit(ax, drawing, group, times, "cumhazard", level, _failed, method))
    if len(laws) == 1:
        _draw_parts(ax, laws[0], times)
    _mark_suspensions(ax, [Group(sample, None)] if isinstance(result, CauseFits) else drawing.groups)  # type: ignore[arg-type]
    failed, shown = np.concatenate(points), np.concatenate(lines)
    if len(failed):
        shown = np.concatenate([np.clip(shown, failed.min() / 3, 1 - (1 - failed.max()) / 3), failed])
    bottom, top = np.clip([shown.min() * 0.8, 1 - (1 - shown.max()) * 0.8], 1e-12, 1 - 1e-6)
    top = min(top, 4 * shown.max())

    def inside(p: np.ndarray) -> np.ndarray:
        return np.clip(p, 1e-300, 1 - 1e-16)

    ax.set(xscale=x_scale, xlim=(times[0], times[-1]), ylim=(bottom, top), ylabel="Failed (%)")
    ax.set_xlabel(with_unit(drawing.axis, unit))
    ax.set_yscale("function", functions=(lambda p: forward(inside(p)), inverse))
    ticks = probability_ticks(bottom, top, forward)
    ax.set_yticks(ticks, [f"{100 * p:g}" for p in ticks])
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    plain_log_labels(ax)
    legend(ax, drawing, "upper left")
    caption(ax, title, box_lines(drawing, level) if box else ())
    if box:
        legend_beside(ax)
    return ax


def _failed(cumhazard: np.ndarray) -> np.ndarray:
    return -np.expm1(-cumhazard)


def _drawing(
    sample: Lives, result: Fit | GroupFits | Distribution, at: Mapping[str, float] | None, by: str | None
) -> Drawing:
    if not isinstance(result, GroupFits | Distribution):
        return drawing_of(sample, result, at, with_use=True, by=by)
    (whole,) = drawing_of(sample, None, at, by=by).groups
    if isinstance(result, Distribution):
        return Drawing(None, [whole._replace(law_of=itself, fit=result)])
    groups = drawing_of_groups(result).groups
    laws = [Drawing(None, groups).law(group) for group in groups]
    if len({family_name(law) for law in laws}) > 1:
        names = (literal(f"{group.label} ({family_name(law)})", 28) for group, law in zip(groups, laws, strict=True))
        groups = [group._replace(name=name) for group, name in zip(groups, names, strict=True)]
    if isinstance(result, CauseFits) and result.laws:  # where no cause has points of its own, their sum has
        own = None if result.exact else _without_causes(whole.sample)  # type: ignore[arg-type]
        groups.append(Group(own, itself, "all modes", line="black", points="black", fit=result.combined))
    return Drawing(None, groups)


def _without_causes(sample: Sample) -> Sample:
    lower, upper, count, entry, _ = used_rows(sample, "a plot")
    return Sample.from_intervals(lower, upper, count, entry, signed=True)


def _draw_parts(ax: Axes, law: Distribution, times: np.ndarray) -> None:
    """The share of all units that each population has lost, or that each mode would end if it were alone."""
    if not isinstance(law, Mixture | CompetingRisks):
        return
    curves = lazy_jit(lambda parts, times: [part.cdf(times) for part in parts])(law.components, times)
    for index, curve in enumerate(curves[: len(COLOURS) - 2]):
        share = float(np.asarray(law.weights)[index]) if isinstance(law, Mixture) else 1.0
        label = f"population {index + 1}, {share:.0%}" if isinstance(law, Mixture) else f"mode {index + 1} alone"
        style = {"color": COLOURS[2 + index], "linestyle": DASHES[1 + index % 3], "linewidth": 1.2}
        ax.plot(times, share * np.asarray(curve), label=label, **style)  # type: ignore[arg-type]


def _mark_suspensions(ax: Axes, groups: list[Group]) -> None:
    """A row of ticks along the foot for each group."""
    for row, group in enumerate(group for group in groups if group.sample is not None):
        lower, upper, *_ = used_rows(group.sample, "a plot")  # type: ignore[arg-type]
        if len(ages := np.unique(lower[upper == np.inf])):
            ages = ages[np.linspace(0, len(ages) - 1, min(len(ages), _MOST_POINTS)).round().astype(int)]
            style = {"color": "#555555", "label": "suspensions"} if group.name is None else {"color": group.points}
            foot = np.full(len(ages), 0.015 + 0.025 * row)
            ax.scatter(ages, foot, 45, marker="|", linewidths=1, transform=ax.get_xaxis_transform(), **style)  # type: ignore[arg-type]
            if group.name is not None:
                ax.scatter([], [], 45, "#555555", marker="|", linewidths=1, label="suspensions")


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
    label = group.name or label if len(keep) else ""
    ax.plot(time[keep], failed, group.marker, markersize=4, color=group.points, zorder=3, label=label)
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
