"""What a test without failures proves."""

import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel.data import Sample
from jaxrel.inference._estimators._engine import L, problem_of
from jaxrel.inference._likelihood import log_likelihood
from jaxrel.numerics import find_root
from jaxrel.numerics.internal import Constraint, check_level, is_traced, lazy_filter_jit, with_values


def zero_failure_bound(
    model: type[L] | L, sample: Sample, *, confidence: float = 0.9, fixed: Mapping[str, ArrayLike] | None = None
) -> L:
    """The law at the one-sided lower confidence bound on life, from a test in which no unit failed.

    It is the law under which all units survive with probability 1 - confidence. For a Weibull law of known shape b its
    scale is (sum t^b / -log(1 - confidence))^(1 / b). Its quantiles, mean and reliabilities are lower bounds with the
    same confidence.

    `fixed` must leave one parameter free, which lengthens or shortens all lives, as a scale does. Under `jit` a sample
    with failures gives NaN.

    >>> from jaxrel import Weibull
    >>> survivors = Sample.from_times([1000.0], event=[0], count=[20])
    >>> round(float(zero_failure_bound(Weibull, survivors, fixed={"shape": 2.0}).scale), 1)
    2947.2
    """
    check_level(confidence, "confidence")
    problem = problem_of(model, sample, {"fixed": fixed})
    if problem.space.size != 1:
        raise ValueError(
            f"without failures only one parameter can be bounded, but {', '.join(problem.space.labels)} are free: "
            "give the shape or sigma in fixed="
        )
    ((name, constraint),) = problem.space.ranges.items()
    if not is_traced(failures := sample.failures) and failures > 0:
        raise ValueError(f"the sample has {float(failures):g} failures: use fit, with the same fixed=")
    law, ordered = _bound(problem.template, sample, name, constraint, confidence)
    if not is_traced(ordered) and not ordered:
        raise ValueError(f"{name} does not move all lives the same way, so it gives no bound: leave the scale free")
    return law


@lazy_filter_jit
def _bound(template: L, sample: Sample, name: str, constraint: Constraint, confidence: float) -> tuple[L, jax.Array]:
    def law_at(value: jax.Array) -> L:
        return with_values(template, {name: value})

    lives = jax.jacfwd(lambda value: law_at(value).ppf(jnp.array([1e-6, 0.5, 1 - 1e-6])))(template.params[name])
    signs = jax.lax.stop_gradient(jnp.sign(lives))
    ordered = jnp.abs(signs.sum()) == len(signs)

    def excess(value: jax.Array) -> jax.Array:
        return signs[0] * (log_likelihood(law_at(value), sample) - math.log1p(-confidence))

    root = find_root(excess, constraint.lower, constraint.upper)
    return law_at(jnp.where(ordered & (sample.failures == 0) & (sample.units > 0), root, jnp.nan)), ordered
