"""The figures of a fit with covariates or stresses."""

import jax
import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from jaxrel.app._kinds._fit._conditions._regression import Conditional
from jaxrel.app._kinds._fit._data import row_columns
from jaxrel.app._kinds._fit._estimates import Estimates
from jaxrel.app._kinds._fit._figures import box_of, finished, probability_figure
from jaxrel.app._output._terminal import shortened
from jaxrel.data import Sample
from jaxrel.distributions import Exponential
from jaxrel.inference import FitResult
from jaxrel.numerics.internal import as_float, lazy_jit
from jaxrel.plots import figure, life_stress_plot
from jaxrel.plots.internal import COLOURS, WEIBULL_SCALE, draw_points, literal, plain_text, probability_ticks, with_unit
from jaxrel.regression import ConditionalModel, CovariateSample

_MARKERS = "os^Dv"
_MOST_APART = 6  # settings on a probability plot
_LEAST, _GREATEST = 1e-12, 1 - 1e-6


@plain_text()
def figures_of(
    subject: Conditional,
    best: FitResult,
    stresses: list[str],
    groups: dict[str, np.ndarray],
    estimates: Estimates,
    labels: dict[str, str],
) -> dict[str, Figure]:
    """The probability plot by setting, a life-stress plot for each stress, and the residuals."""
    config, data = subject.config, subject.data
    figures = {"probability_plot": probability_figure(config, data, subject.observations, best, estimates, labels)}
    for number, stress in enumerate(stresses, 1):
        levels = len(np.unique(subject.terms[stress]))
        if not config.steps and levels <= _MOST_APART < len(subject.first_rows):  # the first plot pools the settings
            by_level = probability_figure(config, data, subject.observations, best, estimates, labels, by=stress)
            figures[f"probability_plot_{number}"] = by_level
        drawing, ax = figure()
        life_stress_plot(best, stress=stress, level=config.level, ax=ax)
        label = ax.get_ylabel()
        if len(subject.conditions) > 1:  # the plot's own label would list every indicator
            label = (
                f"Equivalent life,\nother conditions {'as in use' if subject.use else 'at their lowest or baseline'}"
            )
        ax.set_ylabel(with_unit(label, data.unit))
        finished(ax, config, data, f"life against {stress}", box_of(config, data, estimates, labels))
        figures[f"life_stress_{number}" if len(stresses) > 1 else "life_stress"] = drawing
    if config.steps:  # its probability plot is one of residuals already
        return figures
    residuals = residual_figure(best.model, subject.observations, groups if len(groups) <= len(_MARKERS) else {})
    return figures | {"residual_plot": finished(residuals.axes[0], config, data, "failures observed against the model")}


@plain_text()
def residual_figure(model: ConditionalModel, data: CovariateSample, groups: dict[str, np.ndarray]) -> Figure:
    """The share of units that had failed, against the share that the model expects by each unit's age and setting.

    Under a true model each unit's cumulative hazard at failure, its Cox-Snell residual, is exponential with mean 1.
    Each of `groups` marks rows to draw apart; without any, all are drawn together.
    """
    lower, upper, count, entry = row_columns(data.sample).values()
    ages = np.stack([lower, upper, entry], axis=1)
    hazards = lazy_jit(jax.vmap(lambda setting, age: model.at(setting).cumhazard(age)))(data.covariates, ages)
    lower, upper, entry = np.where(np.isfinite(ages), hazards, ages).T
    upper = np.where(ages[:, 0] == ages[:, 1], lower, upper)
    entry = np.where(entry > 0, entry, -np.inf)

    drawing, ax = figure()
    shown = [np.array([0.5])]
    for number, (label, rows) in enumerate((groups or {"failures": np.ones(len(lower), bool)}).items()):
        if not count[rows & (upper < np.inf)].any():
            continue
        residuals = Sample.from_intervals(lower[rows], upper[rows], count=count[rows], entry=entry[rows])
        if len(observed := draw_points(ax, residuals, Exponential(as_float(1.0)), logarithmic=True)):
            points = ax.lines[-1]
            points.set_xdata(expected := -np.expm1(-np.asarray(points.get_xdata())))
            points.set(color=COLOURS[number], marker=_MARKERS[number], label=literal(shortened(label, 40)))
            shown += [expected, observed]
    forward, inverse = WEIBULL_SCALE
    ends = forward(np.clip(np.concatenate(shown), _LEAST, _GREATEST))
    limits = inverse(np.array([ends.min() - 0.3, ends.max() + 0.15]))
    ax.plot(limits, limits, color="black", linewidth=1, label="perfect fit")
    ax.set(xlim=limits, ylim=limits, xlabel="Failed by the model (%)", ylabel="Failed as observed (%)")
    ticks = probability_ticks(limits[0], limits[1], forward)
    for axis, set_scale in ((ax.xaxis, ax.set_xscale), (ax.yaxis, ax.set_yscale)):
        set_scale("function", functions=(lambda p: forward(np.clip(p, 1e-300, 1 - 1e-16)), inverse))
        axis.set_ticks(ticks, [f"{100 * p:g}" for p in ticks])
        axis.set_minor_locator(ticker.NullLocator())
    ax.legend(frameon=False, loc="upper left")
    return drawing
