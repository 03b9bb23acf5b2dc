"""Residuals, and the influence of each row on a fit."""

import functools
from collections.abc import Callable
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxrel.data import Observations, Sample
from jaxrel.data.internal import is_data
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import has_mass_at, log_total
from jaxrel.inference._intervals._delta import delta_error, linearised
from jaxrel.inference._intervals._sandwich import scores
from jaxrel.inference._intervals._solution import Solution, for_each_fit
from jaxrel.inference._likelihood import for_each_sample, unit_terms
from jaxrel.inference._model import Model
from jaxrel.inference._result import FitResult, own_solution
from jaxrel.numerics.internal import (
    PyTree,
    as_float,
    broadcasts,
    check_quantity,
    evaluate_where,
    lazy_filter_jit,
    log_exprel,
    matmul,
    parameters_of,
    run_once,
    suggest,
)

_KINDS = ("martingale", "deviance", "cox_snell", "score")


def residuals(
    result: FitResult, kind: Literal["martingale", "deviance", "cox_snell", "score"] = "martingale"
) -> PyTree:
    """A residual for one unit on each row of a fit's data, and 0 on a row of count 0. Several samples give one each.

    | `kind` | Is | Under a true model |
    |---|---|---|
    | "martingale" | The failures m less those expected: 1 - H or -H, for the cumulative hazard H since entry | Mean 0 |
    | "cox_snell" | H itself | Exponential with mean 1, and censored as the row is |
    | "deviance" | sign(m) sqrt(2 (log-likelihood of a perfect fit - that of the model)) | Roughly normal |
    | "score" | The gradient of the row's log-likelihood, as a dict by `result.labels` | Mean 0 |

    For a failure within an interval H is its mean there (Farrington, 2000), which makes m the slope of the row's
    log-likelihood in the log of a factor on the hazard. An early failure is positive, as in R's coxph and unlike its
    survreg. Scores suit any model. Martingale residuals need a law or a `Model` that defines them, and the other two
    also need lifetimes without a cutoff.

    >>> from jaxrel import Exponential, fit
    >>> residuals(fit(Exponential, Sample.from_times([1.0, 3.0], event=[1, 0]))).round(6).tolist()
    [0.75, -0.75]
    """
    if kind not in _KINDS:
        raise ValueError(f"there is no kind of residual {kind!r}: {suggest(kind, _KINDS)}")
    return for_each_fit(functools.partial(_residuals, kind), own_solution(result, "residuals"))


@lazy_filter_jit
def _residuals(kind: str, solution: Solution) -> PyTree:
    if kind != "score":
        found = for_each_sample(functools.partial(_of_sample, kind), solution.model, solution.data)
    else:
        space = solution.problem.space
        each = scores(solution.model_at, space.natural(solution.x), solution.data)
        found = _like_data(solution, [dict(zip(space.labels, rows.T, strict=True)) for rows in each])
    return jax.tree.map(lambda leaf: jnp.where(solution.converged, leaf, jnp.nan), found)


def _like_data(solution: Solution, parts: list[PyTree]) -> PyTree:
    return jax.tree.unflatten(jax.tree.structure(solution.data, is_leaf=is_data), parts)


def _of_sample(kind: str, model: Distribution | Model, data: Observations) -> jax.Array:
    used = data.count != 0
    excess = model.martingale_residuals(data) if isinstance(model, Model) else excess_failures(model, data)  # type: ignore[arg-type]
    excess = jnp.where(used, excess, 0.0)
    if kind == "martingale":
        return excess
    sample = data.response_data()
    if not isinstance(sample, Sample) or "cutoff" in sample.features:
        raise ValueError(f"{kind} residuals need lifetimes without a cutoff: use the kind 'martingale' or 'score'")
    hazard = jnp.where(used, sample.event - excess, 0.0)
    if kind == "cox_snell":
        return hazard
    exact = used & (sample.lower == sample.upper)
    shortfall = -excess - jnp.log(jnp.where(exact, hazard, 1.0))
    if sample.features & {"left", "interval"}:  # a perfect fit gives such a row probability 1
        shortfall = jnp.where(sample.event & ~exact, -unit_terms(model, data), shortfall)
    return jnp.sign(excess) * jnp.sqrt(2 * jnp.where(shortfall <= 0, 0.0, shortfall))


def excess_failures(law: Distribution, sample: Sample) -> jax.Array:
    """The martingale residuals of a law: the slope at c = 1 of each row's log-likelihood under the reliability S^c."""
    used = sample.count != 0

    def slope(lower: jax.Array, upper: jax.Array, exact: jax.Array) -> jax.Array:
        ends = used & (upper < jnp.inf)
        before = evaluate_where(used & (lower > -jnp.inf), type(law).logsf, law, lower)
        after = evaluate_where(ends, type(law).logsf, law, upper)
        # A failure on a point mass is one in the interval that this mass spans.
        massive = used & exact & has_mass_at(law, lower)
        before = jnp.where(massive, log_total([before, evaluate_where(massive, type(law).logpdf, law, lower)]), before)
        ends &= after != -jnp.inf
        return before + jnp.where(ends, jnp.exp(-log_exprel(jnp.where(ends, before - after, 0.0))), 0.0)

    own = slope(sample.lower, sample.upper, sample.lower == sample.upper)
    if sample.features & {"entry", "cutoff"}:
        return own - slope(sample.entry, sample.cutoff, jnp.zeros_like(used))
    return own


class Influence(eqx.Module):
    """How far one unit on each row moves a fit. The rows are the first axis of every array, after any batch axes.

    Attributes:
        change: The estimate less what it would be without that unit, to first order (dfbeta).
        scaled: That change in standard errors (dfbetas). It is 0 for a value that is held.
        displacement: The change of all free parameters as u' C u, the likelihood displacement of Cook (1986).
    """

    change: PyTree
    scaled: PyTree
    displacement: jax.Array


def influence(result: FitResult, fn: Callable[[PyTree], PyTree] | None = None) -> Influence | PyTree:
    """The influence of each row on the parameters, by name, or on `fn(model)`. Several samples give one each.

    The change is g' C u, for the gradient g of `fn`, the inverse information C and the row's score u. That is the
    derivative of the estimate in the row's count, so nothing is refitted. It understates a large change: refit without
    a row that stands out. Sum `count * change` over the rows of a cluster for the influence of that cluster.

    >>> from jaxrel import Exponential, fit
    >>> found = influence(fit(Exponential, Sample.from_times([1.0, 3.0])))
    >>> found.change["scale"].round(6).tolist()
    [-0.5, 0.5]
    """
    if fn is not None:
        check_quantity(fn)
    quantity = fn or (lambda model: {one.name: one.value for one in parameters_of(model)})

    @broadcasts
    def of_fit(solution: Solution) -> PyTree:
        model_at, covariance = solution.problem.model, jnp.where(solution.is_interior, solution.covariance, jnp.nan)
        point, slopes = linearised(lambda x: jax.tree.map(as_float, quantity(model_at(x))), solution.x)
        value, unravel = ravel_pytree(point)
        stderr = delta_error(value, slopes, covariance)

        def of_sample(score: jax.Array) -> Influence:
            shift = matmul(score, covariance)
            change = matmul(shift, slopes.T)
            scaled = change / jnp.where(stderr == 0, 1.0, stderr)
            return Influence(jax.vmap(unravel)(change), jax.vmap(unravel)(scaled), (shift * score).sum(axis=1))

        return _like_data(solution, list(map(of_sample, scores(model_at, solution.x, solution.data))))

    solution = own_solution(result, "measures of influence")
    if edges := dict(solution.problem.edges):
        raise ValueError(f"{', '.join(edges)} is the earliest failure, whose influence is no derivative: fix it")
    return for_each_fit(of_fit, solution) if solution.status.ndim else run_once(of_fit, solution)
