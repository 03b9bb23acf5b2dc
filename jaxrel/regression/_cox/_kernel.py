"""The partial likelihood for a search: its value, gradient and Hessian from one evaluation."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics.internal import PyTree, anywhere, epsilon, invert_definite, matmul, quick_log
from jaxrel.regression._cox._partial import ROUNDINGS, Moments
from jaxrel.regression._cox._risk_sets import RiskSets

Derivatives = tuple[jax.Array, jax.Array, jax.Array, jax.Array]  # value, gradient, information, and its rounding
Sums = list[jax.Array]  # of 1, of each covariate, and of each product of two

_MOST_ROWS, _MOST_COLUMNS = 512, 6  # for a sweep
_SAFE_SCORE = 200.0  # its exponential needs no scaling in float64


def is_swept(rows: int, columns: int, *, late: bool) -> bool:
    """Whether such a sample is evaluated row by row on a CPU, which is quick if many members run side by side."""
    return rows <= _MOST_ROWS and columns <= _MOST_COLUMNS and not late and jnp.result_type(float) == jnp.float64


def expansion(sets: RiskSets, x: jax.Array, slopes: jax.Array, efron: bool) -> jax.Array:
    """The partial log-likelihood, right to second order in the `slopes` alone.

    Where the likelihood rises for ever, its curvature ends as rounding error, which a search could take for a peak.
    So a curvature that rounding could have made is lessened by that much, and is then not that of a peak.
    """
    value, gradient, information, noise = _derivatives(*jax.lax.stop_gradient((sets, x, slopes)), efron)
    least = information - jnp.diag(noise)
    hessian = -jnp.where(invert_definite(least).pivot > 0, information, least)
    return _with_derivatives(slopes, (jnp.where(sets.valid, value, jnp.nan), gradient, hessian))


@functools.partial(jax.jit, static_argnums=3)
def _derivatives(sets: RiskSets, x: jax.Array, slopes: jax.Array, efron: bool) -> Derivatives:
    tied = efron and anywhere(((sets.failures != 0) & (sets.failures != 1)).any())

    @jax.jit
    def general() -> Derivatives:
        moments = Moments.of(sets, x, matmul(x, slopes), tied)
        return moments.value(), moments.gradient(), *moments.information()

    def on_cpu() -> Derivatives:
        extreme = anywhere(jnp.sum(jnp.abs(slopes) * jnp.abs(x).max(axis=0)) > _SAFE_SCORE)
        swept = _sweep(sets, x, slopes)  # outside the branch, so that XLA need not lay out its rows at every step
        return jax.lax.cond(extreme | tied, general, lambda: swept)

    if not is_swept(*x.shape, late=sets.length is not None):
        return general()
    return jax.lax.platform_dependent(cpu=on_cpu, default=general)


def _sweep(sets: RiskSets, x: jax.Array, slopes: jax.Array) -> Derivatives:
    """By Breslow's rule, in one pass that stores nothing. Each sum is a scalar, so a batch has it as one vector."""
    size, each, failed = len(slopes), list(slopes), jnp.where(sets.failed, sets.count, 0.0)
    pairs = list(itertools.combinations_with_replacement(range(size), 2))

    def step(state: tuple[Sums, Sums], row: PyTree) -> tuple[tuple[Sums, Sums], None]:
        (sums, totals), (first, count, failures, own) = state, row
        risk = count * jnp.exp(sum(slope * value for slope, value in zip(each, own, strict=True)))
        powers = [risk, *(risk * value for value in own), *(risk * own[i] * own[j] for i, j in pairs)]
        sums = list(map(jnp.add, sums if first is None else [jnp.where(first, 0.0, one) for one in sums], powers))
        whole = jnp.where(failures > 0, sums[0], 1.0)
        means = [total * (1 / whole) for total in sums[1:]]
        variances = (mean - means[i] * means[j] for mean, (i, j) in zip(means[size:], pairs, strict=True))
        found = [quick_log(whole), *means[:size], *variances]
        return (sums, [total + failures * part for total, part in zip(totals, found, strict=True)]), None

    zeros = [jnp.zeros_like(slopes[0])] * (1 + size + len(pairs))
    rows = (None if sets.stratum is None else sets.firsts(), sets.count, sets.failures, list(x.T))
    taken, *totals = jax.lax.scan(step, (zeros, zeros), rows)[0][1]
    place, found = np.zeros((size, size), int), jnp.stack(totals)
    place[np.triu_indices(size)] = place.T[np.triu_indices(size)] = size + np.arange(len(pairs))
    observed, squares = (jnp.sum(failed[None] * power, axis=1) for power in (x.T, x.T**2))
    return jnp.sum(observed * slopes) - taken, observed - found[:size], found[place], ROUNDINGS * epsilon() * squares


@jax.custom_jvp
def _with_derivatives(point: jax.Array, derivatives: tuple[jax.Array, ...]) -> jax.Array:
    """The first of `derivatives`, which has the rest. Those of an order that is not taken are never computed."""
    return derivatives[0] + point[:0].sum()  # batched whenever the point is


@_with_derivatives.defjvp
def _with_derivatives_jvp(
    primals: tuple[jax.Array, tuple[jax.Array, ...]], tangents: tuple[jax.Array, object]
) -> tuple[jax.Array, jax.Array]:
    (point, derivatives), value = primals, _with_derivatives(*primals)
    slopes = _with_derivatives(point, derivatives[1:] or (jnp.full((*value.shape, len(point)), jnp.nan),))
    return value, jnp.sum(slopes * jnp.expand_dims(tangents[0], range(value.ndim)), axis=-1)
