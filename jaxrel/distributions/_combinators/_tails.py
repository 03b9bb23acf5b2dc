"""Arithmetic on a probability and its complement, both kept as logarithms so that neither tail is lost."""

import functools
import math
from collections.abc import Iterable

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel.numerics._logspace import log1mexp, log1mexp_of_log, log1pexp, sigmoid
from jaxrel.numerics._precision import as_float, epsilon

Tails = tuple[jax.Array, jax.Array]


@jax.jit
def settled(logp: jax.Array, logq: jax.Array) -> Tails:
    """The pair with its larger member recomputed from the smaller, which alone need be accurate."""
    first = logp < logq
    small = jnp.where(first, logp, logq)
    large = log1mexp(small)
    return jnp.where(first, small, large), jnp.where(first, large, small)


def from_log_odds(log_odds: jax.Array) -> Tails:
    return -log1pexp(-log_odds), -log1pexp(log_odds)


def log_total(terms: Iterable[jax.Array]) -> jax.Array:
    """log sum exp of a few terms, with finite derivatives even where every term is -inf.

    Adding in pairs keeps the relative accuracy of a result near 0, which a shifted sum along an axis loses.
    """
    return functools.reduce(_log_add, terms)


@jax.custom_jvp
def _log_add(first: jax.Array, second: jax.Array) -> jax.Array:
    return jnp.logaddexp(first, second)


@_log_add.defjvp
def _log_add_jvp(primals: Tails, tangents: Tails) -> Tails:
    first, second = primals
    gap = jnp.where(jnp.isfinite(first - second), first - second, jnp.where(first > second, jnp.inf, -jnp.inf))
    slopes = [jnp.where(jnp.isneginf(term), 0.0, slope) for term, slope in zip(primals, tangents, strict=True)]
    return _log_add(first, second), slopes[0] * sigmoid(gap) + slopes[1] * sigmoid(-gap)


def log_share(share: jax.Array) -> jax.Array:
    """log(share), with a finite derivative at 0."""
    return jnp.where(share == 0, -jnp.inf, jnp.log(jnp.where(share == 0, 1.0, share)))


def log_power(logp: jax.Array, exponent: ArrayLike) -> jax.Array:
    """log(p^exponent), where 0^0 is 1."""
    empty = jnp.isneginf(logp)
    at_zero = jnp.where(exponent == 0, 0.0, jnp.where(jnp.greater(exponent, 0), -jnp.inf, jnp.inf))
    return jnp.where(empty, at_zero, exponent * jnp.where(empty, 0.0, logp))


@jax.jit
def log_minus_log(logp: jax.Array, logq: jax.Array) -> jax.Array:
    """log(-log p), also where p rounds to 1."""
    near_one = logq < math.log(epsilon())
    return jnp.where(near_one, logq, jnp.log(-jnp.where(near_one, -1.0, logp)))


def raised(logp: jax.Array, logq: jax.Array, exponent: ArrayLike) -> Tails:
    """p^exponent and its complement."""
    return log_power(logp, exponent), log1mexp_of_log(jnp.log(as_float(exponent)) + log_minus_log(logp, logq))
