"""What plans that count failures share: the tails of the count, a search over whole numbers, and the checks."""

import math
import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.numerics import log1pexp
from jaxrel.numerics.internal import (
    Array,
    Numbers,
    Tails,
    as_float,
    as_numpy_float,
    beta_log_odds,
    beta_tails,
    bisect,
    epsilon,
    is_traced,
    lazy_jit,
    warn_if_float32,
)

Rule = tuple[str, Callable[[Array], Array]]

FINITE: Rule = ("finite", lambda x: (x > -math.inf) & (x < math.inf))
POSITIVE: Rule = ("positive and finite", lambda x: (x > 0) & (x < math.inf))
PROBABILITY: Rule = ("between 0 and 1, such as 0.9 for 90%", lambda x: (x > 0) & (x < 1))
COUNT: Rule = ("a whole number, at least 0", lambda x: (x >= 0) & (x < math.inf) & (x.round() == x))
UNITS: Rule = ("a whole number, at least 1", lambda x: COUNT[1](x) & (x >= 1))


def checked(name: str, value: Numbers, rule: Rule) -> jax.Array:
    """`value` as floats. One that breaks the rule raises, or if traced becomes NaN."""
    warn_if_float32()
    words, holds = rule
    if is_traced(value):
        return jnp.where(holds(as_float(value)), as_float(value), jnp.nan)
    known = as_numpy_float(value)
    if not np.all(holds(known)):
        raise ValueError(f"{name} must be {words}, not {known[~holds(known)][0]:g}")
    return as_float(known)


def explained(answer: jax.Array, cause: Callable[..., str], *inputs: ArrayLike) -> jax.Array:
    """`answer`, in which NaN means no plan. A single one raises with `cause(*inputs)`, and a table of them warns."""
    if is_traced(answer, inputs) or not (missing := np.isnan(answer)).any():
        return answer
    cell = tuple(np.argwhere(missing)[0].tolist())
    reason = cause(*(float(np.broadcast_to(value, missing.shape)[cell]) for value in inputs))
    if not missing.ndim:
        raise ValueError(f"the plan is infeasible: {reason}")
    message = f"{missing.sum()} of {missing.size} plans are infeasible, and are NaN. At {list(cell)}, {reason}"
    warnings.warn(message, RuntimeWarning, stacklevel=3)
    return answer


@lazy_jit
def count_tails(n: ArrayLike, most: ArrayLike, unit: Tails) -> Tails:
    """The logs of the chances that at most `most` of `n` units fail, and that more do, from the tails of one unit."""
    n, most, failed, lives = jnp.broadcast_arrays(as_float(n), as_float(most), *unit)
    sure, never = (most >= n) | jnp.isneginf(failed), jnp.isneginf(lives)
    harmless = (jnp.where(sure | never, -math.log(2), tail) for tail in (failed, lives))
    more, at_most = beta_tails(most + 1, jnp.where(most >= n, 1.0, n - most), *harmless)
    unknown = jnp.isnan(n - most) | jnp.isnan(failed)

    def with_ends(tail: jax.Array, if_sure: float, if_never: float) -> jax.Array:
        return jnp.where(unknown, jnp.nan, jnp.where(sure, if_sure, jnp.where(never, if_never, tail)))

    return Tails(with_ends(at_most, 0.0, -math.inf), with_ends(more, -math.inf, 0.0))


@lazy_jit
def unit_tails(n: jax.Array, most: jax.Array, more: jax.Array) -> Tails:
    """The tails of one unit at which more than `most` of `n` fail with the chance `more`."""
    n, most, more = jnp.broadcast_arrays(n, most, more)
    log_odds = beta_log_odds(most + 1, jnp.where(most < n, n - most, jnp.nan), Tails(jnp.log(more), jnp.log1p(-more)))
    return Tails(-log1pexp(-log_odds), -log1pexp(log_odds))


def most_units() -> float:
    """Beyond this, floats no longer hold every whole number."""
    return 1 / epsilon()


def least_whole(log_risk: Callable[[jax.Array], jax.Array], log_limit: jax.Array, lowest: jax.Array) -> jax.Array:
    """The least whole number from `lowest` at which a falling risk is within its limit, or NaN."""
    # Round requirements are often met exactly (two units at their median, for 75%), and rounding must not decide.
    allowed = log_limit * (1 - epsilon() ** 0.8)
    highest = jnp.full_like(lowest, most_units())
    return jnp.floor(bisect(lambda x: allowed - log_risk(jnp.floor(x)), lowest, highest))


@lazy_jit
def least_units(most: jax.Array, unit: Tails, log_risk: jax.Array) -> jax.Array:
    """The least n with which at most `most` units fail with no more than this chance."""
    most, log_risk, *tails = jnp.broadcast_arrays(*jax.lax.stop_gradient((most, log_risk, *unit)))
    return least_whole(lambda n: count_tails(n, most, Tails(*tails)).logcdf, log_risk, most + 1)


def check_can_fail(n: Numbers, failures: Numbers) -> None:
    """Raise if a test would pass whatever happened."""
    if not is_traced(n, failures) and (idle := np.asarray(failures) >= np.asarray(n)).any():
        n, failures = (np.broadcast_to(np.asarray(value), idle.shape)[idle][0] for value in (n, failures))
        raise ValueError(f"a test of {n:g} units that allows {failures:g} failures shows nothing: it cannot be failed")
