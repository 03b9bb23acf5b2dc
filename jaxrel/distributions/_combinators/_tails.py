"""Arithmetic on a probability and its complement, both kept as logarithms so that neither tail is lost."""

import functools
import math
from collections.abc import Iterable, Sequence

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel.numerics import log1mexp, log1pexp
from jaxrel.numerics.internal import as_float, broadcasts, epsilon, lazy_jit, log1mexp_of_log, sigmoid, with_slope

Tails = tuple[jax.Array, jax.Array]


@lazy_jit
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


@lazy_jit
def log_blend(shares: Sequence[jax.Array], logs: Sequence[jax.Array]) -> jax.Array:
    """log sum(share exp(log)). The sum is linear in each share, so it keeps its derivatives at a share of 0."""
    top = functools.reduce(
        jnp.maximum,
        (
            jnp.where(share == 0, -jnp.inf, jnp.log(share) + log)
            for share, log in zip(*jax.lax.stop_gradient((shares, logs)), strict=True)
        ),
    )
    finite = jnp.isfinite(top)
    total, unseen = jnp.zeros_like(top), jnp.zeros_like(top)
    for share, log in zip(shares, logs, strict=True):
        gap = log - jnp.where(finite, top, 0.0)
        counts = finite & (gap > -jnp.inf) & ((share != 0) | (gap < math.log(jnp.finfo(top.dtype).max) - 1))
        total += share * jnp.where(counts, jnp.exp(jnp.where(counts, gap, 0.0)), 0.0)
        unseen += jnp.where((share == 0) & ~counts & ~jnp.isneginf(log), share, 0.0)
    # Where an empty share would outweigh the rest beyond the range of floats, the slope in it is infinite.
    return with_slope(top + jnp.log(jnp.where(finite, total, 1.0)), unseen, jnp.inf)


@broadcasts
def weighted_sum(shares: jax.Array, values: jax.Array, axis: int = 0) -> jax.Array:
    """sum(share * value), to which a share of 0 adds nothing but its slope, even if its value is infinite."""
    wild = ~jnp.isfinite(values)
    sums = shares * jnp.where(wild, 0.0, values) + jax.lax.stop_gradient(jnp.where(wild & (shares != 0), values, 0.0))
    terms = with_slope(sums, jnp.where(wild & (shares == 0), shares, 0.0), jnp.where(wild, values, 0.0))
    return terms.sum(axis=axis)


@broadcasts
def log_power(logp: jax.Array, exponent: ArrayLike) -> jax.Array:
    """log(p^exponent), where 0^0 is 1."""
    empty = jnp.isneginf(logp)
    at_zero = jnp.where(exponent == 0, 0.0, jnp.where(jnp.greater(exponent, 0), -jnp.inf, jnp.inf))
    return jnp.where(empty, at_zero, exponent * jnp.where(empty, 0.0, logp))


@lazy_jit
def log_minus_log(logp: jax.Array, logq: jax.Array) -> jax.Array:
    """log(-log p), also where p rounds to 1."""
    near_one = logq < math.log(epsilon())
    return jnp.where(near_one, logq, jnp.log(-jnp.where(near_one, -1.0, logp)))


def raised(logp: jax.Array, logq: jax.Array, exponent: ArrayLike) -> Tails:
    """p^exponent and its complement."""
    return log_power(logp, exponent), log1mexp_of_log(jnp.log(as_float(exponent)) + log_minus_log(logp, logq))
