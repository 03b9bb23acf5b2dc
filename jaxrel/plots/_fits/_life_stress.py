"""The life-stress plot of an accelerated test."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxrel.data import Sample
from jaxrel.inference import FitResult
from jaxrel.inference.internal import data_of
from jaxrel.numerics.internal import suggest
from jaxrel.plots._fits._laws import in_words
from jaxrel.plots._style import COLOURS, DASHES, axes_or_new
from jaxrel.plots._text import literal, plain_text
from jaxrel.regression import ConditionalModel
from jaxrel.regression.internal import Conditions, Relation

_POINTS = 40


@plain_text()
def life_stress_plot(
    result: FitResult,
    *,
    stress: str | None = None,
    use: Mapping[str, float] | None = None,
    percentiles: Sequence[float] = (10, 50, 90),
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """The lives of an accelerated test against one stress, with fitted percentiles that reach the use stress.

    Life is on a log scale and the stress on the scale of its relation. The first percentile has pointwise bounds.
    Lives at other values of the other stresses, or under steps, are converted by the fitted model to what they would
    have been at the plotted stress alone, and the label of the axis says so.

    Args:
        result: A fit of `LifeStress` or `StepStress`, or of another regression, whose covariate has a linear axis.
        stress: The stress to plot, by default the first.
        use: The use stress, by default that of the model. Without one, the other stresses are at their lowest level.
        percentiles: The percentages failed, between 0 and 100.
        level: The two-sided confidence of the bounds.
    """
    single = isinstance(result, FitResult) and data_of(result) is not None and not result.status.ndim
    if not single or not isinstance(model := result.model, ConditionalModel):
        raise TypeError("life_stress_plot needs the result of one fit of LifeStress, StepStress or another regression")
    if not result.converged:
        raise ValueError(f"there is no fit to plot: {result.message}")
    conditions = Conditions(model, data_of(result))
    relations = conditions.relations
    stress = next(iter(relations)) if stress is None else stress
    for name in {stress, *(use or ())} - relations.keys():
        raise ValueError(f"the model has no stress {name!r}: {suggest(name, relations)}")
    if not len(percentiles) or not all(0 < percent < 100 for percent in percentiles):
        raise ValueError(f"percentiles are percentages between 0 and 100, such as (10, 50), not {percentiles}")
    relation, tested = relations[stress], conditions.tested()
    service = conditions.use | {name: float(value) for name, value in (use or {}).items()}
    others = {name: levels.min() for name, levels in tested.items()} | service
    for name, value in others.items():
        relations[name].check(name, value)
    del others[stress]

    marked = np.unique([*tested[stress], *([service[stress]] if stress in service else [])])
    ends = relation.feature(marked[[0, -1]], np)
    margin = 0.04 * (ends[1] - ends[0]) or 0.01 * abs(ends[0]) or 1.0
    grid = relation.stress(np.linspace(ends[0], ends[1], _POINTS), np)
    shares = np.array(percentiles, float) / 100

    def quantiles(model: ConditionalModel) -> jax.Array:
        return jax.vmap(lambda value: model.at({**others, stress: value}).ppf(shares), out_axes=1)(grid)

    lives = result.estimate(quantiles, level=level)

    ax = axes_or_new(ax)
    ax.set_yscale("log")
    for index, (percent, life) in enumerate(zip(percentiles, np.asarray(lives.value), strict=True)):
        ax.plot(grid, life, color=COLOURS[0], linestyle=DASHES[index % len(DASHES)], label=f"{percent:g}% failed")
    band = (np.asarray(side)[0] for side in (lives.lower, lives.upper))
    label = f"{100 * level:g}% bounds on {percentiles[0]:g}%"
    ax.fill_between(grid, *band, color=COLOURS[0], alpha=0.15, linewidth=0, label=label)
    last = conditions.final(stress)
    _draw_units(ax, last, conditions.equivalent_sample({**others, stress: last}))
    if stress in service:
        ax.axvline(service[stress], color="grey", linewidth=1, label="use stress")

    _stress_axis(ax, relation, marked, relation.stress(ends + np.array([-margin, margin]), np))
    converted = conditions.stepped or any((tested[name] != value).any() for name, value in others.items())
    held = in_words(others)
    scale = "reciprocal absolute scale" if relation.thermal else "log scale" if relation.name == "power" else ""
    ax.set_xlabel(literal(stress) + (f" ({scale})" if scale else ""))
    ax.set_ylabel(literal(("Equivalent life" if converted else "Life") + (f" at {held}" if held else "")))
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    return ax


def _draw_units(ax: Axes, level: np.ndarray, sample: Sample) -> None:
    lower, upper = np.asarray(sample.lower), np.asarray(sample.upper)
    used, failed = np.asarray(sample.count) != 0, upper < np.inf
    between = used & failed & (lower > 0) & (lower < upper)
    if between.any():
        ax.vlines(level[between], lower[between], upper[between], color=COLOURS[1], linewidth=1)
    for label, rows, time, marker, colour in (
        ("failed", lower == upper, lower, "x", COLOURS[1]),
        ("failed between inspections", between, upper, "_", COLOURS[1]),
        ("failed earlier", failed & (lower <= 0) & (lower < upper), upper, "v", COLOURS[1]),
        ("still running", ~failed, lower, "^", "black"),
    ):
        if (shown := used & rows & (time > 0)).any():
            ax.plot(level[shown], time[shown], marker, color=colour, fillstyle="none", markersize=6, label=label)


def _stress_axis(ax: Axes, relation: Relation, marked: np.ndarray, limits: np.ndarray) -> None:
    """The relation's own scale, with a tick at each level unless they would crowd."""
    sign = -1.0 if relation.name == "linear" else 1.0

    def forward(stress: ArrayLike) -> np.ndarray:
        with np.errstate(all="ignore"):
            return sign * relation.feature(np.asarray(stress), np)

    def backward(position: ArrayLike) -> np.ndarray:
        with np.errstate(all="ignore"):
            return relation.stress(sign * np.asarray(position), np)

    ax.set_xlim(*limits)
    ax.set_xscale("function", functions=(forward, backward))
    crowded = len(marked) > 1 and np.diff(forward(marked)).min() < 0.08 * np.ptp(forward(limits))
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6) if crowded else ticker.FixedLocator(marked.tolist()))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.5g}"))
