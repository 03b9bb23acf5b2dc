"""Contours of a likelihood."""

import dataclasses
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.axes import Axes

from jaxrel.inference import EstimatorResult, FitResult, Status
from jaxrel.inference.internal import check_level, minimise
from jaxrel.numerics import batch
from jaxrel.numerics.internal import Simplex, suggest
from jaxrel.plots._fits._laws import Fit, one_fit
from jaxrel.plots._style import COLOURS, DASHES, axes_or_new, plain_log_labels
from jaxrel.plots._text import literal, plain_text

_POINTS = 161
_PROFILED_POINTS = 41  # each takes a search
_WIDENINGS = 5


@plain_text()
def likelihood_plot(
    result: Fit,
    *,
    levels: Sequence[float] = (0.5, 0.9, 0.95, 0.99),
    parameters: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Joint confidence regions of two parameters of a fit: 2 (max loglik - loglik) <= chi2_2(level).

    Any further parameters are at their best for each point. A region that has not closed far from the estimate is
    left open, and the plot says so.

    Args:
        result: One fit. The estimate of another method is marked on the regions of the likelihood.
        levels: The confidence of each region.
        parameters: Two of `result.labels`, by default the first two.
    """
    given = one_fit(result)
    result = _by_likelihood(given) if isinstance(given, EstimatorResult) else given
    if not result.converged:
        raise ValueError(f"the likelihood has no peak to draw contours around: {result.message}")
    pair = _pair(result, parameters)
    levels = sorted(set(levels))
    for level in levels or [np.nan]:
        check_level(level)
    drops = -np.log1p(-np.array(levels))
    points, drop, closed = _surface(result, pair, drops[-1])

    ax = axes_or_new(ax)
    styles = [DASHES[index % len(DASHES)] for index in range(len(levels))]
    lines = ax.contour(*points, drop, levels=drops, colors=COLOURS[0], linestyles=styles)
    space = result._settings.space
    estimate, names = np.asarray(space.natural(result._x))[pair], [result.labels[index] for index in pair]
    marks = ax.plot(*estimate, "+", color=COLOURS[1], markersize=10, markeredgewidth=2)
    labels = ["estimate"]
    if isinstance(given, EstimatorResult):
        other = np.asarray(space.natural(space.to_start(given.model)))[pair]
        marks += ax.plot(*other, "x", color=COLOURS[2], markersize=8, markeredgewidth=2)
        estimate, labels = np.stack([estimate, other]), ["maximum likelihood", given._estimator.criterion.name]
    reached = np.vstack([estimate, *(path.vertices for path in lines.get_paths())])
    for axis, name, low, high in zip("xy", names, reached.min(axis=0), reached.max(axis=0), strict=True):
        logarithmic = low > 0 and high > 10 * low
        ends = np.log([low, high]) if logarithmic else np.array([low, high])
        ends = ends + np.array([-0.06, 0.3 if axis == "x" else 0.06]) * np.ptp(ends)
        ax.set(**{f"{axis}scale": "log" if logarithmic else "linear", f"{axis}label": literal(name)})
        ax.set(**{f"{axis}lim": np.exp(ends) if logarithmic else ends})
    plain_log_labels(ax)
    labels += [f"{100 * level:g}%" for level in levels]
    title = None if closed else "The widest is open"
    ax.legend([*marks, *lines.legend_elements()[0]], labels, frameon=False, loc="upper right", title=title)
    return ax


@eqx.filter_jit
def _by_likelihood(result: EstimatorResult) -> FitResult:
    """The fit by maximum likelihood to the same sample, under the same restrictions."""
    problem = result._estimator.problem.with_data(result._sample)
    found = FitResult._of(problem, problem.solve(problem.space.to_start(result.model)[None]), result._sample.units)
    return dataclasses.replace(found, _objective=problem.objective)


def _pair(result: FitResult, names: Sequence[str] | None) -> list[int]:
    """The places of the two parameters among the free ones."""
    labels, slots = result.labels, result._settings.space.slots
    names = labels[:2] if names is None else names
    if isinstance(names, str) or len(set(names)) != 2 or len(names) != 2:
        raise ValueError(f"contours need two free parameters, not {names!r}: the fit has {', '.join(labels)}")
    for name in set(names) - set(labels):
        raise ValueError(f"the fit has no free parameter {name!r}: {suggest(name, labels)}")
    pair, owners = [labels.index(name) for name in names], [slot for slot in slots for _ in range(slot.size)]
    for index, slot in ((index, owners[index]) for index in pair):
        if len(labels) > 2 and (slot.after is not None or (isinstance(slot.constraint, Simplex) and slot.size > 1)):
            raise ValueError(f"{labels[index]} is ordered or one of several shares: choose others with parameters=")
    return pair


def _surface(result: FitResult, pair: list[int], deepest: float) -> tuple[np.ndarray, np.ndarray, bool]:
    """The two parameters and the drop in log-likelihood on a grid along the axes of their Wald ellipse."""
    problem, covariance = result._problem, np.asarray(result._x_covariance)
    rest = np.setdiff1d(np.arange(len(covariance)), pair)

    def at(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        if not len(rest):
            return problem.space.natural(x), problem.loss(x)
        loss = problem.search_loss()
        found = minimise(lambda others: loss(x.at[rest].set(others)), x[rest], problem.space.logarithmic[rest])
        reached = (found.status == Status.CONVERGED) | (found.status == Status.NO_FINITE_MAXIMUM)
        return problem.space.natural(x), jnp.where(reached, found.value, jnp.nan)

    evaluate, size = batch(jax.jit(at)), _PROFILED_POINTS if len(rest) else _POINTS
    # The other parameters start from where the Wald approximation has their best.
    root = np.linalg.solve(np.linalg.cholesky(covariance[np.ix_(pair, pair)]), covariance[pair]) * np.sqrt(2 * deepest)
    for widening in range(_WIDENINGS):
        # The grid stays fine near the estimate as it widens.
        steps = np.sinh(np.linspace(-1, 1, size) * (1.3 + 0.7 * widening))
        points, loss = evaluate(np.asarray(result._x) + np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2) @ root)
        drop = np.asarray(loss).reshape(size, size) + float(result.loglik)
        if closed := not (np.concatenate([drop[0], drop[-1], drop[:, 0], drop[:, -1]]) < deepest).any():
            break
    return np.asarray(points).T[pair].reshape(2, size, size), np.minimum(drop, 10 * deepest), closed
