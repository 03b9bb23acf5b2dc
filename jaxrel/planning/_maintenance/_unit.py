"""One unit between two renewals: what it costs as it ages, and the panels on which that is integrated."""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import atoms_of
from jaxrel.markov.internal import panel_rule, roughness
from jaxrel.numerics.internal import (
    PyTree,
    as_float,
    broadcasts,
    epsilon,
    evaluate_where,
    expm1,
    interior,
    lazy_filter_jit,
)

# Cumulative hazards at which panels are cut: close together where a law has its mass.
_LEVELS = np.logaddexp(0, np.r_[-70, -55, -42, -32, -24, -18, -13, -10, -8, -6:6.1:0.75, 8, 11, 15, 20, 27, 36, 50, 70])
_EVEN_CUTS, _SPARE_CUTS, _AT_ONCE = 20, 24, 2


class Unit(eqx.Module):
    """A life that ends with the share `fatal` of the failures of `law`, or never if there is no law."""

    law: Distribution | None
    fatal: jax.Array
    preventive_cost: jax.Array
    failure_cost: jax.Array
    discount: jax.Array
    repairs: tuple[tuple[Distribution, jax.Array], ...] = ()
    running_cost: Callable[[jax.Array], jax.Array] | None = None

    def laws(self) -> list[Distribution]:
        return ([] if self.law is None else [self.law]) + [law for law, _ in self.repairs]

    def chances(self, t: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The chances to be alive and to have failed at `t`, each discounted from then."""
        logsf = jnp.zeros_like(t) if self.law is None else self.law.logsf(t)
        alive, worth = ~jnp.isneginf(logsf), jnp.exp(-self.discount * t)
        logsf = self.fatal * jnp.where(alive, logsf, 0.0)
        return worth * jnp.where(alive, jnp.exp(logsf), 0.0), worth * jnp.where(alive, -expm1(logsf), 1.0)

    def upkeep(self, t: jax.Array) -> jax.Array:
        """The cost per unit time of minimal repairs and of running at age `t`."""
        rate = jnp.zeros_like(t) if self.running_cost is None else self.running_cost(t) + jnp.zeros_like(t)
        for law, cost in self.repairs:
            rate += cost * jnp.where(t > law.support()[1], jnp.inf, law.hazard(t))
        return rate

    def marginal(self, t: jax.Array) -> jax.Array:
        """The cost per unit time of putting off the replacement of a unit of age `t`."""
        hazard = 0.0 if self.law is None else self.fatal * self.law.hazard(t)
        return (
            (self.failure_cost - self.preventive_cost) * hazard + self.upkeep(t) - self.discount * self.preventive_cost
        )

    def integrands(self, t: jax.Array) -> jax.Array:
        """What integrates to the time in service, the upkeep, and the interest on early failures, on a first axis."""
        alive, failed = self.chances(t)
        upkeep = evaluate_where((alive > 0) & (t > 0), Unit.upkeep, self, t)
        return jnp.stack([alive, alive * upkeep, self.discount * failed])

    @lazy_filter_jit
    @broadcasts
    @interior()
    def terms(self, lower: jax.Array, upper: jax.Array, edges: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The Gauss nodes of panels, and the integrands there times their weights."""
        rule = panel_rule(jnp.stack([lower, upper], axis=-1)[None], edges[None])
        return rule.nodes[0], self.integrands(rule.nodes[0]) * rule.weights[0]


def largest(values: jax.Array, count: int) -> tuple[jax.Array, jax.Array]:
    """`lax.top_k` for a few values, which in float64 on a CPU would sort them all."""
    places = jnp.arange(len(values))
    found, taken = [], places < 0
    for _ in range(count):
        place = jnp.argmax(jnp.where(taken, -jnp.inf, values))
        found.append((jnp.where(taken[place], -jnp.inf, values[place]), place))
        taken |= places == place
    top, where = map(jnp.stack, zip(*found, strict=True))
    return top, where


def edges_of(unit: Unit) -> jax.Array:
    """0, and the times at which a law or a law inside it has a point mass or an end of its support."""

    def within(tree: PyTree) -> list[ArrayLike]:
        parts = jax.tree.leaves(tree, is_leaf=lambda part: part is not tree and isinstance(part, Distribution))
        laws = [part for part in parts if isinstance(part, Distribution) and part is not tree]
        return [time for law in laws for time in (*law.support(), *atoms_of(law), *within(law))]

    times = [time for time in within(unit.laws()) if not (isinstance(time, float) and time in (0, math.inf))]
    edges = jnp.concatenate([as_float(time).ravel() for time in (0.0, *times)])
    return jnp.where((edges > 0) & (edges < jnp.inf), edges, 0.0)


def _first_cuts(unit: Unit, edges: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Cuts from 0 to an age past which nothing matters or the cost follows a power, and a typical age."""
    vast, deep = jnp.finfo(edges.dtype).max ** 0.25, -2.8 * math.log(epsilon())
    marks, ends = [], [deep / unit.discount]
    if unit.law is not None:
        marks.append(unit.law.inverse_cumhazard(as_float(np.append(_LEVELS, deep)) / unit.fatal))
        ends.append(marks[0][-1])
    # With nothing to end a cycle, follow the repairs for as long as a hazard keeps half its digits.
    most = jnp.where((unit.law is None) & (unit.discount == 0), epsilon() ** -0.45, vast)
    for law, _ in unit.repairs:
        marks.append(law.inverse_cumhazard(jnp.append(as_float(_LEVELS), most)))
        ends += [marks[-1][-1], as_float(law.support()[1]) * (1 - epsilon() ** 0.45)]
    times = jnp.concatenate(marks)
    usable = (times > 0) & (times < jnp.inf)
    # The quantile nearest the median, which a law with a cured share may not have.
    typical = times[jnp.argmin(jnp.where(usable, jnp.abs(jnp.arange(len(times)) - 17), len(times)))]
    last = jnp.nanmin(jnp.stack([*ends, jnp.minimum(typical, vast**2) * vast]))
    typical = jnp.minimum(typical, last / 2)
    first = typical * epsilon()
    even = jnp.exp(jnp.linspace(jnp.log(first), jnp.log(last), _EVEN_CUTS)[:-1])
    times = jnp.where(usable, jnp.maximum(times, typical / vast), last)
    return jnp.minimum(jnp.concatenate([times, even, edges, jnp.full(_SPARE_CUTS + 1, last)]), last), typical


def mesh(unit: Unit, edges: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Sorted cuts that resolve the integrands, a typical age, and a pessimistic estimate of the relative error."""
    return _refined(*lax.stop_gradient((unit, edges)))


@lazy_filter_jit  # which each order of derivative then passes by
def _refined(unit: Unit, edges: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    cuts, typical = _first_cuts(unit, edges)

    def unfinished(state: tuple[jax.Array, ...]) -> jax.Array:
        used, _, _, error = state
        return (error > epsilon() ** 0.5) & (used < _SPARE_CUTS)

    def refine(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        used, _, cuts, _ = state
        cuts = jnp.sort(cuts)
        nodes, terms = unit.terms(cuts[:-1], cuts[1:], edges)
        # An error counts against what has accrued by then: time in service, or money.
        time, upkeep, interest = jnp.abs(terms).sum(-1).cumsum(-1)
        money = unit.preventive_cost + upkeep + unit.failure_cost * interest
        rough = roughness(terms)
        errors = (
            rough[0] / jnp.maximum(time, typical * epsilon() ** 0.5) + (rough[1] + unit.failure_cost * rough[2]) / money
        )
        worst = largest(errors, _AT_ONCE)[1]
        return used + _AT_ONCE, cuts, cuts.at[-_AT_ONCE:].set(nodes[worst, nodes.shape[1] // 2]), errors.sum()

    start: tuple[jax.Array, ...] = (jnp.array(0), cuts, cuts, as_float(jnp.inf))
    _, cuts, _, error = lax.while_loop(unfinished, refine, start)
    return cuts, typical, error
