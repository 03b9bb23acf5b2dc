"""The centre and spread of a peak that is a kink, where the curvature says nothing of either.

A search along each axis, over all scales, climbs the peak and measures its widths. Weighted draws then give the mean
and covariance. Neither needs a derivative, and the methods that start from them check their own results.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.bayes._methods._peak import Peak
from jaxrel.bayes._target import Target
from jaxrel.numerics.internal import PyTree, anywhere, as_float, is_traced, lazy_filter_jit, matmul

_OCTAVES = 60
_MOST_SWEEPS = 24
_DRAWS = 1024
_MOST_ROUNDS = 40
_FREEDOM = 4
# One standard deviation from a smooth peak the log density has fallen by about a half.
_STEEPEST_FALL = 2.0
_CLEAR = 2.5  # standard deviations within which the density must not end, as it does where it overflows


class Place(NamedTuple):
    """Where a peak is, with a lower triangular root of its covariance."""

    centre: jax.Array
    root: jax.Array
    found: jax.Array


def peak_of(target: Target, centre: jax.Array, root: jax.Array) -> Peak:
    return Peak(target.log_density, centre, root, target.space.logarithmic)


def smooth_or_kinked(target: Target, smooth: Place) -> Place:
    """What Newton's method found or, if it met a kink, the posterior's mean and spread."""
    trusted = _is_smooth(target, smooth)
    if is_traced(trusted):
        return lax.cond(anywhere(~trusted), lambda: _surveyed(target, smooth, trusted), lambda: smooth)
    return smooth if trusted else _surveyed(target, smooth, trusted)


@lazy_filter_jit
def _is_smooth(target: Target, place: Place) -> jax.Array:
    peak, axes = peak_of(target, *place[:2]), np.eye(target.size)
    values = peak.evaluate(peak.place(as_float(np.vstack([axes, -axes, 0 * axes[:1]]))))
    return place.found & ((values[-1] - values[:-1]).reshape(2, -1).min(axis=0) <= _STEEPEST_FALL).all()


@lazy_filter_jit
def _surveyed(target: Target, smooth: Place, trusted: jax.Array) -> Place:
    top, widths, height, climbed = _climbed(peak_of(target, *smooth[:2]))
    kinked, typical = _matched(peak_of(target, top, jnp.diag(widths)))
    # A density that rises down a funnel has no peak, whatever the draws may settle on.
    taken = ~trusted & climbed & kinked.found & (height - typical <= 3 * target.size + 3)
    return jax.tree.map(partial(jnp.where, taken), kinked, smooth)


def _climbed(peak: Peak) -> tuple[jax.Array, ...]:
    """The best point, how far the density holds up along each axis, its height, and whether the climb ended."""
    sizes = 2.0 ** np.arange(-_OCTAVES, _OCTAVES + 1)
    steps = as_float(np.concatenate([[0], sizes, -sizes]))

    def along(carry: PyTree) -> PyTree:
        turn, x, widths, height, level = carry
        axis = jnp.arange(peak.size) == turn % peak.size
        offsets = steps * jnp.where(axis, widths, 0).sum()
        points = x[None] + offsets[:, None] * axis[None]
        values = peak.evaluate(points)
        best = values.argmax()
        width = jnp.max(jnp.abs(offsets), where=values >= values[0] - 1, initial=0)
        widths = jnp.where(axis & (width > 0), width, widths)
        return turn + 1, points[best], widths, values[best], jnp.where(values[best] > height + 0.05, 0, level + 1)

    def rising(carry: PyTree) -> jax.Array:
        return (carry[0] < _MOST_SWEEPS * peak.size) & (carry[-1] < peak.size)

    units = jnp.where(peak.logarithmic | (peak.mode == 0), 1.0, jnp.abs(peak.mode))
    _, x, widths, height, level = lax.while_loop(rising, along, (0, peak.mode, units, as_float(-jnp.inf), 0))
    return x, widths, height, (level >= peak.size) & jnp.isfinite(height)


def _matched(peak: Peak) -> tuple[Place, jax.Array]:
    """The mean and covariance by repeated importance sampling, and the mean log density."""
    random, count = np.random.default_rng(0), max(_DRAWS, 64 * peak.size) // 2
    draws = random.normal(size=(count, peak.size)) / np.sqrt(random.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
    z = as_float(np.vstack([draws, -draws]))
    proposal = -(_FREEDOM + peak.size) / 2 * jnp.log1p((z**2).sum(axis=1) / _FREEDOM)
    powers = as_float(2.0 ** -np.arange(24))

    def improve(carry: PyTree) -> PyTree:
        rounds, centre, root, _, _ = carry
        values = peak.evaluate(peak._replace(mode=centre, root=root).place(z))
        # Weights are flattened until enough draws count, or the covariance would collapse onto a few.
        tempered = jax.nn.softmax(powers[:, None] * (values - proposal)[None])
        enough = (tempered**2).sum(axis=1) <= 10 / len(z)
        weights = tempered[jnp.where(enough.any(), enough.argmax(), -1)]
        shift = matmul(weights, z)
        # About the old centre, so that the draws stretch the way that they are moving.
        factor = jnp.linalg.cholesky(matmul(z.T * weights[None], z))
        steady = (jnp.abs(shift) < 0.2) & (jnp.abs(jnp.log(jnp.diagonal(factor))) < math.log(1.15))
        typical = matmul(weights, jnp.where(weights > 0, values, 0))
        settled = enough[0] & steady.all() & (jnp.isfinite(values) | ((z**2).sum(axis=1) > _CLEAR**2)).all()
        return rounds + 1, centre + matmul(root, shift), matmul(root, factor), typical, settled

    def unsettled(carry: PyTree) -> jax.Array:
        return (carry[0] < _MOST_ROUNDS) & ~carry[-1] & jnp.isfinite(carry[2]).all()

    start = 0, peak.mode, peak.root, as_float(0), jnp.array(False)
    _, centre, root, typical, settled = lax.while_loop(unsettled, improve, start)
    return Place(centre, root, settled), typical
