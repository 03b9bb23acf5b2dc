"""Gauss panels in the logarithm of time, shared by all the integrals of one race.

`numerics.integrate` adapts to one integrand at a time. A race needs many integrals of the same few laws, so here the
laws are evaluated once, on panels cut at their quantiles. An edge is a time at which a law has a point mass or its
support an end. Time is measured from the latest edge, which makes a density that is infinite there smooth.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import just_before, on_atom
from jaxrel.numerics.internal import as_float, broadcasts, epsilon, evaluate_where, interior, log, matmul, ratio

_ORDER = 20
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_ORDER)
# What is left in the two highest Legendre terms measures how well a panel resolves its integrand.
_HIGHEST = np.polynomial.legendre.legvander(_NODES, _ORDER - 1)[:, -2:]
_AT_ONCE = 4
_SPARE_PANELS = 48


class Rule(NamedTuple):
    """The quadrature rule of some panels. Leading axes are (race, panel)."""

    nodes: jax.Array
    weights: jax.Array
    ends: jax.Array


class Reading(NamedTuple):
    """One law on a rule. `survival` holds the values at the nodes and then those just inside the two ends."""

    survival: jax.Array
    density: jax.Array  # at the nodes, times their weights
    mass: jax.Array  # of each panel, without point masses at its ends


def tolerance() -> float:
    """The largest estimate of relative error that is accepted. On smooth laws the true error is far smaller."""
    return epsilon() ** 0.5


def _origins(times: jax.Array, edges: jax.Array) -> jax.Array:
    """The latest of each race's `edges` that is not after each of its `times`."""
    edges = jnp.expand_dims(edges, range(1, times.ndim))
    return jnp.max(jnp.where(edges <= times[..., None], edges, -1.0), axis=-1)


def following(cuts: jax.Array, edges: jax.Array) -> jax.Array:
    """The same cuts, but moving with the edge before them under differentiation."""
    origins = _origins(cuts, edges)
    return cuts + (origins - lax.stop_gradient(origins))


def between(cuts: jax.Array) -> jax.Array:
    """The panels between each race's cuts, with their two ends on a new last axis."""
    cuts = jnp.sort(cuts, axis=1)
    return jnp.stack([cuts[:, :-1], cuts[:, 1:]], axis=-1)


@broadcasts
def panel_rule(panels: jax.Array, edges: jax.Array) -> Rule:
    """Nodes spread in the log of the time since the latest edge, or in time itself on a panel that starts there."""
    origin = _origins(panels[..., :1], edges)
    near, far = panels[..., :1] - origin, panels[..., 1:] - origin
    share, weights = (as_float(np.array(part / 2, ndmin=near.ndim)) for part in (_NODES + 1, _WEIGHTS))
    apart = near > 0
    span = log(jnp.where(apart, ratio(far, jnp.where(apart, near, 1.0)), 1.0))
    since = jnp.where(apart, near * jnp.exp(share * span), far * share)
    return Rule(origin + since, weights * jnp.where(apart, since * span, far), panels)


@interior()
def read(law: Distribution, rule: Rule) -> Reading:
    """Evaluate a law on the rule of one race."""
    lower, upper = rule.ends[..., :1], rule.ends[..., 1:]
    upper = jnp.where(on_atom(law, upper) & (upper > lower), just_before(upper), upper)
    ends = jnp.concatenate([lower, upper], axis=-1)
    survival = law.sf(jnp.concatenate([jnp.where(rule.nodes > upper, upper, rule.nodes), ends], axis=-1))
    failed, left = law.cdf(ends), survival[..., -2:]
    mass = jnp.where(failed[..., 1] < left[..., 0], failed[..., 1] - failed[..., 0], left[..., 0] - left[..., 1])
    inside = (rule.nodes > lower) & (rule.nodes < upper)
    return Reading(survival, evaluate_where(inside, type(law).pdf, law, rule.nodes) * rule.weights, mass)


def roughness(terms: jax.Array) -> jax.Array:
    """An estimate of the error in the sum of a panel's terms."""
    return jnp.abs(matmul(terms, as_float(_HIGHEST))).sum(-1)


def shares(density: jax.Array) -> jax.Array:
    """How a panel's mass is shared among its nodes. The mass is exact, so a rough density costs little accuracy."""
    total = density.sum(-1, keepdims=True)
    seen = total > jnp.finfo(total.dtype).tiny / epsilon()
    return jnp.where(seen, ratio(density, jnp.where(seen, total, 1.0)), as_float(_WEIGHTS / 2))


def against(reading: Reading, values: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The integral over each panel of values dF, and its error. `values` is laid out like `reading.survival`."""
    inner = values[..., :-2]
    average = (shares(reading.density) * inner).sum(-1)
    spread, unseen = values.max(-1) - values.min(-1), jnp.abs(reading.density.sum(-1) - reading.mass)
    error = roughness(reading.density * (inner - average[..., None])) + unseen * spread
    return reading.mass * average, jnp.minimum(error, jnp.abs(reading.mass) * spread)


def _halves(panels: jax.Array, edges: jax.Array) -> jax.Array:
    lower, upper = panels[..., 0], panels[..., 1]
    origin = _origins(lower, edges)
    middle = jnp.where(lower > origin, jnp.sqrt(lower - origin) * jnp.sqrt(upper - origin), (upper - origin) / 8)
    middle = jnp.clip(origin + middle, lower, upper)
    return jnp.concatenate([jnp.stack([lower, middle], -1), jnp.stack([middle, upper], -1)], axis=1)


@broadcasts
def refine(
    measure: Callable[[Rule], tuple[jax.Array, jax.Array]], panels: jax.Array, edges: jax.Array, known: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Split the worst panels until every integral is accurate: the panels, the integrals and their relative error.

    `measure` gives integrals and errors of shape (race, panel, k). `known`, of shape (race, k), will be added to them.
    """
    races, first = len(panels), -(-panels.shape[1] // _AT_ONCE) * _AT_ONCE
    most, row = first + _SPARE_PANELS, jnp.arange(races)[:, None]
    panels = jnp.pad(panels, ((0, 0), (0, most - panels.shape[1]), (0, 0)))

    def relative(values: jax.Array, errors: jax.Array) -> jax.Array:
        # Integrals too small for any product of two of them to be a float need no relative accuracy.
        return errors / ((values.sum(1) + known)[:, None] + jnp.finfo(values.dtype).tiny ** 0.5)

    def unfinished(state: tuple[jax.Array, ...]) -> jax.Array:
        used, _, values, errors = state
        return (used < first) | ((used < most) & (relative(values, errors).sum(1).max() > tolerance() / 8))

    def step(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        # Early steps measure the first panels and later ones split the worst, so that the laws are traced once.
        used, panels, values, errors = state
        early, fresh = used < first, jnp.broadcast_to(used + jnp.arange(_AT_ONCE), (races, _AT_ONCE))
        badness = relative(values, errors).max(-1)
        worst = jnp.argmax(badness, axis=1)[:, None]
        worst = jnp.hstack([worst, jnp.argmax(badness.at[row, worst].set(-1.0), axis=1)[:, None]])
        slots = jnp.where(early, fresh, jnp.hstack([worst, fresh[:, :2]]))
        # A spare panel that is picked because the others have no error must not take the place of a new half.
        slots = jnp.where(~early & (slots >= used) & (jnp.arange(_AT_ONCE)[None] < 2), most, slots)
        chosen = jnp.where(early, panels[row, fresh], _halves(panels[row, worst], edges))
        found = (chosen, *measure(panel_rule(chosen, edges)))
        stored = (old.at[row, slots].set(new, mode="drop") for old, new in zip(state[1:], found, strict=True))
        return used + jnp.where(early, _AT_ONCE, 2), *stored

    nothing = jnp.zeros((races, most, known.shape[1]), panels.dtype)
    start: tuple[jax.Array, ...] = (jnp.array(0), panels, nothing, nothing)
    _, panels, values, errors = lax.while_loop(unfinished, step, start)
    return panels, values.sum(1), relative(values, errors).sum(1).max()
