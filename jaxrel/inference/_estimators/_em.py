"""The EM iteration."""

from typing import Unpack

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.data import Sample
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import Latent, latent_of
from jaxrel.inference._engine._problem import Problem
from jaxrel.inference._engine._search import minimise
from jaxrel.inference._engine._setup import Restrictions, check_options, restrict
from jaxrel.inference._fit import fit
from jaxrel.inference._likelihood import Likelihood, pairs
from jaxrel.inference._result import FitResult
from jaxrel.numerics.internal import as_float, is_traced, lazy_filter_jit, whole_number

_M_STEP_EVALUATIONS = 50


class EMResult(eqx.Module):
    """A fit by EM, with the path that led to it.

    Attributes:
        fit: The estimate. Its verdict, last digits and observed information come from the true likelihood.
        trace: The log-likelihood at the start and after each iteration. It never falls, and its last value is repeated
            up to the length `max_steps + 1`.
        steps: The steps that were made.
        last: The law after the last of them. It is no estimate unless `fit` says so.
    """

    fit: FitResult
    trace: jax.Array
    steps: jax.Array
    last: Distribution

    def __repr__(self) -> str:
        if is_traced(self) or not eqx.is_array(self.steps) or self.steps.ndim:
            return repr(self.fit)
        return f"{self.fit}\nafter {int(self.steps)} steps of EM, from a log-likelihood of {float(self.trace[0]):.4f}"


def fit_em(
    law: Distribution,
    sample: Sample,
    *,
    max_steps: int = 500,
    tolerance: float = 1e-6,
    **options: Unpack[Restrictions],
) -> EMResult:
    """Fit a mixture, competing risks or a power-series compound by EM, from the start `law`.

    Each iteration maximises E(complete-data log-likelihood | sample, current law), where the component, the cause or
    the count of the outermost combinator is what is missing. EM stops when an iteration gains less than `tolerance` in
    log-likelihood, or after `max_steps`. Small gains do not prove a maximum, so `fit` then goes on from there, and
    its result is the verdict. The other options are those of `fit`. It works under `jit` and `vmap`.
    """
    check_options(options, [*Restrictions.__annotations__, "max_steps", "tolerance"])
    latent = latent_of(law, sample)
    pairs(law, sample)
    if sample.batch_shape:
        raise ValueError("the sample has batch axes: use batch or jax.vmap over fit_em")
    if not tolerance >= 0:
        raise ValueError(f"tolerance must be at least 0, not {tolerance}")
    problem = Problem(Likelihood(sample), *restrict(law, options))
    x, trace, steps = _iterate(
        *jax.lax.stop_gradient((problem, latent)), whole_number("max_steps", max_steps), as_float(tolerance)
    )
    last = problem.model(x)
    result = fit(last, sample, starts=1, **options)
    return EMResult(result, trace, steps, last)


@lazy_filter_jit
def _iterate(
    problem: Problem, latent: Latent, max_steps: int, tolerance: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    def advance(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        x, trace, done, _ = state
        weights = latent.weights(problem.model(x))

        def loss(x: jax.Array) -> jax.Array:
            return problem.loss(x) - latent.expected(weights, problem.model(x))

        # The search returns the best point that it saw, so even an unfinished M-step cannot lose likelihood.
        stepped = minimise(loss, x, problem.space.logarithmic, max_steps=_M_STEP_EVALUATIONS).x
        loglik = -problem.loss(stepped)
        gain = loglik - trace[done]
        trace = jnp.where((gain > 0) & (jnp.arange(len(trace)) > done), loglik, trace)
        return jnp.where(gain > 0, stepped, x), trace, done + 1, gain > tolerance

    start = problem.space.to_start(problem.template)
    trace = jnp.full(max_steps + 1, -problem.loss(start))
    first: tuple[jax.Array, ...] = (start, trace, jnp.zeros((), int), jnp.array(True))
    x, trace, steps, _ = jax.lax.while_loop(lambda state: state[3] & (state[2] < max_steps), advance, first)
    return x, trace, steps
