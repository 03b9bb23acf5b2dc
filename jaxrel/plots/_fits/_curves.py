"""Survival, hazard and total-time-on-test plots."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from jaxrel.data import Sample
from jaxrel.inference import FitResult, kaplan_meier, total_time_on_test
from jaxrel.inference.internal import is_right_censored, tied_rows, used_rows
from jaxrel.plots._fits._cox import draw_curve, predicted_plot
from jaxrel.plots._fits._laws import (
    Drawing,
    Fit,
    Group,
    Lives,
    draw_fit,
    drawing_of,
    legend,
    observed_range,
    span,
    turnbull_or_note,
)
from jaxrel.plots._style import axes_or_new
from jaxrel.plots._text import plain_text
from jaxrel.regression import Cox, CoxCurve

_MOST_MARKS = 200


@plain_text()
def survival_plot(
    sample: Lives | CoxCurve,
    result: Fit | None = None,
    *,
    level: float = 0.95,
    at: Mapping[str, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The Kaplan-Meier or Turnbull estimate of reliability, and a fit if one is given.

    Pointwise bounds are drawn for the fit, or without one for the Kaplan-Meier estimate. Turnbull's is a box where
    the data leave it open. Truncated samples, other estimators, regressions and `at` are as in `probability_plot`.

    A Cox fit is drawn as its predicted curve at `at`, where a covariate that is not named has its mean. A `CoxCurve`
    may also stand in place of the sample.
    """
    if isinstance(sample, CoxCurve):
        draw_curve(ax := axes_or_new(ax), sample, None)
        return ax
    if isinstance(result, FitResult) and isinstance(result.model, Cox):
        return predicted_plot(result, at, level, ax)
    drawing = drawing_of(sample, result, at)
    times, ax = _ages(drawing.samples), axes_or_new(ax)
    for group, own in zip(drawing.groups, drawing.samples, strict=True):
        _draw_survivors(ax, drawing, group, own, times, level)
        if result is not None:
            draw_fit(ax, drawing, group, times, "cumhazard", level, lambda cumhazard: np.exp(-cumhazard))
    ax.set(xlim=(times[0], times[-1]), ylim=(0, 1.02), xlabel=drawing.axis, ylabel="Reliability")
    legend(ax, drawing, "best")
    return ax


def _draw_survivors(ax: Axes, drawing: Drawing, group: Group, sample: Sample, times: np.ndarray, level: float) -> None:
    top, bottom = observed_range(sample, drawing.law(group))
    lower, upper, _, entry, _ = tied_rows(sample, "survival_plot")
    origin, colour = max(times[0], entry.min()), group.points
    if is_right_censored(sample):
        steps, label = kaplan_meier(sample, level=level), None if group.name else "Kaplan-Meier"
        edges = np.concatenate([[origin], steps.time, [steps.end]])
        middle, low, high = (top * np.append(1.0, y) for y in (steps.survival, steps.lower, steps.upper))
        ax.stairs(middle, edges, baseline=None, color=colour, linewidth=1.5, label=label, zorder=3)
        if drawing.result is None:
            label = f"{100 * level:g}% bounds"
            ax.stairs(high, edges, baseline=low, fill=True, color=colour, alpha=0.18, linewidth=0, label=label)
        if 0 < len(running := np.unique(lower[lower < upper])) <= _MOST_MARKS:
            ax.plot(running, top * steps.at(running), "|", color="black", label="still running", zorder=4)
    elif curve := turnbull_or_note(sample, ax):
        levels, label = bottom + (top - bottom) * np.append(1.0, curve.survival), None if group.name else "Turnbull"
        start, end = (np.clip(ends, origin, times[-1]) for ends in (curve.start, curve.time))
        ax.hlines(levels[:-1], np.append(origin, end[:-1]), start, color=colour, label=label or "", zorder=3)
        ax.bar(
            start, -np.diff(levels), end - start, levels[1:], align="edge", facecolor=(colour, 0.15), edgecolor=colour
        )


@plain_text()
def hazard_plot(
    sample: Lives,
    result: Fit | None = None,
    *,
    level: float = 0.95,
    at: Mapping[str, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The observed failure rate, and the hazard of a fit with pointwise bounds if one is given.

    The observed rate is failures over time at risk, in up to 20 stretches that hold about equal numbers of failures.
    It needs exact or right-censored rows: for other data only the fit is drawn. The bounds are those of the delta
    method for log h(t), two-sided at `level`. Other estimators, regressions and `at` are as in `probability_plot`.
    """
    drawing = drawing_of(sample, result, at)
    observed = all(map(is_right_censored, drawing.samples))
    if result is None and not observed:
        raise ValueError("a failure rate cannot be read from these data alone: pass a fit")
    times, ax = _ages(drawing.samples), axes_or_new(ax)
    heights = [0.0]
    for group, own in zip(drawing.groups, drawing.samples, strict=True):
        if observed:
            (edges, rates), label = _observed_rates(own), None if group.name else "observed"
            ax.stairs(rates, edges, baseline=None, color=group.points, linewidth=1.5, label=label, zorder=3)
            heights += rates[np.isfinite(rates)].tolist()
        if result is not None:
            fitted = draw_fit(ax, drawing, group, times[1:], "hazard", level, np.asarray)
            # The hazard may be infinite at 0, so the first few ages do not set the height. Nor do unobserved ones.
            fitted = fitted[4 : np.searchsorted(times, _ages([own])[-1])]
            heights += fitted[np.isfinite(fitted)].tolist()
    ax.set(xlim=(times[0], times[-1]), ylim=(0, 1.4 * max(heights) or 1), xlabel=drawing.axis, ylabel="Failure rate")
    legend(ax, drawing, "upper center")
    return ax


@plain_text()
def total_time_on_test_plot(sample: Sample, *, ax: Axes | None = None) -> Axes:
    """The scaled total time on test: concave for a rising hazard, and convex then concave for a bathtub.

    The time on test up to each failure, as a share of the whole, is drawn against the share of failures.
    """
    curve, ax = total_time_on_test(sample), axes_or_new(ax)
    marker = "o" if len(curve.time) <= _MOST_MARKS else None
    ax.plot(np.append(0, curve.failed), np.append(0, curve.scaled), marker=marker, markersize=3, label="data")
    ax.plot([0, 1], [0, 1], color="grey", linestyle="--", label="constant hazard")
    ax.set(xlim=(0, 1.02), ylim=(0, 1.02), xlabel="Share of failures", ylabel="Share of total time on test")
    ax.legend(frameon=False, loc="lower right")
    return ax


def _ages(samples: list[Sample]) -> np.ndarray:
    """Evenly spaced times, from 0 unless some value is negative."""
    times = span(samples, logarithmic=False)
    ends = np.concatenate([end for sample in samples for end in used_rows(sample, "a plot")[:2]])
    return times if (ends[np.isfinite(ends)] < 0).any() else np.linspace(0, times[-1], len(times))


def _observed_rates(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    lower, upper, count, entry, _ = tied_rows(sample, "hazard_plot")
    failures = count * (lower == upper)
    entry = np.maximum(entry, min(0.0, lower[np.isfinite(lower)].min()))
    stretches = int(np.clip(np.sqrt(failures.sum()), 1, 20))
    order = np.argsort(lower)
    cuts = lower[order][
        np.searchsorted(np.cumsum(failures[order]), failures.sum() * np.arange(1, stretches) / stretches)
    ]
    edges = np.unique([entry.min(), *cuts, lower.max()])
    if len(edges) < 2:
        raise ValueError("a failure rate needs some time at risk, and these data have none")
    exposure = count @ np.maximum(np.minimum(lower[:, None], edges[1:]) - np.maximum(entry[:, None], edges[:-1]), 0)
    seen = np.bincount(np.searchsorted(edges[1:], lower), failures, len(exposure))
    return edges, seen / np.where(exposure > 0, exposure, np.nan)
