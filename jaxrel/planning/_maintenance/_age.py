"""The cost of replacing a unit at a planned age or at its fatal failure, whichever is first."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

from jaxrel.distributions.internal import just_before
from jaxrel.markov.internal import following
from jaxrel.numerics.internal import as_float, epsilon, matmul, ratio
from jaxrel.planning._maintenance._optimum import Curve
from jaxrel.planning._maintenance._unit import Unit, edges_of, mesh


def _running_sums(order: int) -> np.ndarray:
    """The matrix that takes the terms of a Gauss rule to the integrals from the start of the panel to each node."""
    nodes, weights = legendre.leggauss(order)
    return (
        legendre.legval(nodes, legendre.legint(np.linalg.inv(legendre.legvander(nodes, order - 1)), lbnd=-1))
        / weights[:, None]
    )


class AgeCurve(Curve):
    """The discounted cost of a cycle over its discounted length, from integrals that are tabulated at the cuts."""

    unit: Unit
    edges: jax.Array
    cuts: jax.Array
    totals: jax.Array
    life: jax.Array  # the discounted length of a cycle with no planned replacement
    error: jax.Array

    def integrals(self, t: jax.Array) -> jax.Array:
        """The integrals of `Unit.integrands` from 0 to `t`."""
        flat = t.ravel()
        panel = jnp.maximum(jnp.searchsorted(self.cuts, flat, method="compare_all") - 1, 0)
        rest = self.unit.terms(self.cuts[panel], flat, self.edges)[1].sum(-1)
        return (self.totals[:, panel] + rest).reshape(3, *t.shape)

    def _average(self, t: jax.Array, integrals: jax.Array) -> jax.Array:
        (time, upkeep, interest), (alive, failed) = integrals, self.unit.chances(t)
        return ratio(self.unit.preventive_cost * alive + self.unit.failure_cost * (failed + interest) + upkeep, time)

    def cost(self, t: jax.Array) -> jax.Array:
        return self._average(t, self.integrals(t))

    def excess(self, t: jax.Array) -> jax.Array:
        return self.unit.marginal(t) - self.cost(t)

    def survey(self) -> tuple[jax.Array, jax.Array, jax.Array]:
        nodes, terms = self.unit.terms(self.cuts[:-1], self.cuts[1:], self.edges)
        integrals = self.totals[:, :-1, None] + matmul(terms, as_float(_running_sums(nodes.shape[1])))
        costs = jnp.where(integrals[0] > 0, self._average(nodes, integrals), jnp.inf)
        excess = jnp.where(costs < jnp.inf, self.unit.marginal(nodes) - costs, -1.0)
        return nodes.ravel(), costs.ravel(), excess.ravel()

    def resolved(self, t: jax.Array, cost: jax.Array) -> jax.Array:
        return self.error < max(epsilon() ** 0.33, 1e-5)


def _never(unit: Unit, last: jax.Array, totals: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The cost and the length of a cycle with no planned end. Past `last` each integrand follows a power of the age."""
    ages = last * as_float([0.5, 1.0])
    values = unit.integrands(ages)[:2]
    sign = jnp.sign(values[:, 1])  # the upkeep is negative where revenue exceeds it
    seen = (values * sign[:, None] > 0).all(axis=1)
    safe = jnp.where(seen[:, None], jnp.abs(values), as_float([4.0, 1.0]))
    power = (jnp.log(safe[:, 1]) - jnp.log(safe[:, 0])) / math.log(2)
    endless = power > -1 - epsilon() ** 0.5
    beyond = jnp.where(seen & ~endless, sign * safe[:, 1] * last / jnp.where(endless, 1.0, -1 - power), 0.0)
    time, upkeep = totals[:2] + beyond
    average = ratio(unit.failure_cost * (unit.chances(last)[1] + totals[2]) + upkeep, time)
    # A cycle of infinite mean costs what its upkeep tends to.
    trend, flat = jnp.where(seen[1], power[1] - power[0], -1.0), epsilon() ** 0.28
    unbounded = jnp.where(sign[1] < 0, -jnp.inf, jnp.inf)
    steady = sign[1] * ratio(safe[1, 1], safe[0, 1])
    eventual = jnp.where(trend > flat, unbounded, jnp.where(trend < -flat, 0.0, steady))
    cost = jnp.where(endless[0], eventual, jnp.where(endless[1], unbounded, average))
    return cost, jnp.where(endless[0], jnp.inf, time)


def age_curve(unit: Unit) -> AgeCurve:
    edges = edges_of(unit)
    cuts, typical, error = mesh(unit, edges)
    cuts = following(cuts[None], edges[None])[0]
    totals = jnp.pad(unit.terms(cuts[:-1], cuts[1:], edges)[1].sum(-1).cumsum(-1), ((0, 0), (1, 0)))
    limit, life = _never(unit, cuts[-1], totals[:, -1])
    # Replacing just before a point mass avoids it.
    corners = jnp.where(edges > 0, just_before(edges), 0.0)
    return AgeCurve(limit, typical, corners, unit, edges, cuts, totals, life, error)
