"""The global minimum of a cost curve: survey it, solve for its best dips, and compare them with its corners."""

import abc

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.numerics.internal import broadcasts, epsilon, evaluate_where, lazy_filter_jit, nearby_root
from jaxrel.planning._maintenance._policy import CostCurve, Policy, clearly_below, concluded
from jaxrel.planning._maintenance._unit import largest

_DIPS = 3  # the survey ranks all dips to about 4 digits, and this many of the best are then compared exactly


class Curve(CostCurve):
    """A cost per unit time as a function of the planned age. Its methods are elementwise in positive finite times."""

    limit: jax.Array
    typical: jax.Array  # an age at which every formula is harmless
    corners: jax.Array  # ages at which the cost or its slope may jump

    @abc.abstractmethod
    def cost(self, t: jax.Array) -> jax.Array:
        """The cost per unit time of replacing at `t`."""

    @abc.abstractmethod
    def excess(self, t: jax.Array) -> jax.Array:
        """The cost rate of running on at `t`, less the average up to then. It has the sign of the slope."""

    @abc.abstractmethod
    def survey(self) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Rising times that show every dip, with `cost` and `excess` at each."""

    @abc.abstractmethod
    def resolved(self, t: jax.Array, cost: jax.Array) -> jax.Array:
        """Whether the cost at one age, which may be inf, can be trusted."""

    def __call__(self, t: jax.Array) -> jax.Array:
        inside = (t > 0) & (t < jnp.inf)
        cost = self.cost(jnp.where(inside, t, self.typical))
        return jnp.where(inside, cost, jnp.where(t == 0, jnp.inf, jnp.where(t > 0, self.limit, jnp.nan)))

    def ages_to_draw(self, best: float) -> np.ndarray:
        return (best if 0 < best < np.inf else float(self.typical)) * np.arange(1, 401) / 100


def _multiples(t: jax.Array, period: jax.Array) -> jax.Array:
    """The numbers of periods on either side of each time."""
    below = jnp.floor(t / period)
    return jnp.stack([jnp.maximum(below, 1.0), below + 1])


@lazy_filter_jit
def _dips(curve: Curve, period: jax.Array | None) -> tuple[jax.Array, jax.Array]:
    """The ages of the best local minima, NaN where there are too few, and the least cost seen."""
    times, costs, excess = curve.survey()
    costs = jnp.where(jnp.isnan(costs), jnp.inf, costs)
    turns = (excess[:-1] < 0) & ~(excess[1:] < 0)
    depth = jnp.minimum(costs[:-1], costs[1:])
    if period is not None:
        depth = jnp.interp(_multiples(times[1:], period) * period, times, costs).min(axis=0)
    score, best = largest(jnp.where(turns & ~jnp.isnan(depth), -depth, -jnp.inf), _DIPS)
    lower, upper = times[best], times[best + 1]
    margin = jnp.where(score > -jnp.inf, (upper / lower) ** 0.125, jnp.nan)  # the survey is a little less accurate
    return nearby_root(curve.excess, lower / margin, upper * margin), costs.min()


def _stationary(curve: Curve, root: jax.Array) -> jax.Array:
    """A known root of `excess`, with the derivatives of the implicit function theorem."""
    return lax.custom_root(
        lambda t: curve.excess(t), root, lambda _, t: t, lambda linear, y: y / linear(jnp.ones_like(y))
    )


@broadcasts
def best_policy(curve: Curve, period: jax.Array | None, valid: jax.Array) -> Policy:
    """The policy at the least cost over all ages, or over the multiples of `period`."""
    fixed, step = lax.stop_gradient((curve, period))
    roots, least_seen = _dips(fixed, step)
    # A dip at a corner moves with the corner, and is no root.
    cornered = (jnp.abs(roots[:, None] - fixed.corners) <= 8 * epsilon() * fixed.corners).any(axis=1)
    roots = jnp.where(cornered, jnp.nan, roots)
    ages = jnp.concatenate([roots, curve.corners])
    if period is not None:
        ages = jnp.append(_multiples(lax.stop_gradient(ages), lax.stop_gradient(period)), 1.0) * period
    costs = fixed(lax.stop_gradient(ages))
    best = jnp.argmin(jnp.where(jnp.isnan(costs), jnp.inf, costs))
    pays = clearly_below(costs[best], fixed.limit)
    age = ages[best]
    if period is None:
        smooth = pays & (best < _DIPS)
        age = jnp.where(smooth, evaluate_where(smooth, _stationary, curve, lax.stop_gradient(age)), age)
    cost = jnp.where(
        pays, evaluate_where(pays, type(curve).cost, curve, jnp.where(pays, age, fixed.typical)), curve.limit
    )
    age = jnp.where(pays, age, jnp.inf)

    # Where the survey saw a lower cost than any candidate has, a dip lies outside its range.
    complete = ~clearly_below(least_seen, cost, epsilon() ** 0.25) if period is None else ~jnp.isnan(costs[-1])
    trusted = complete & fixed.resolved(*lax.stop_gradient((age, cost))) & ~jnp.isnan(cost + fixed.limit)
    return concluded(curve, age, cost, valid, trusted)
