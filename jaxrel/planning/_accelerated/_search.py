"""The search for the best accelerated test: a plan as a point in a box, and its criterion."""

import enum
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.inference import Status
from jaxrel.inference.internal import Minimum, minimise
from jaxrel.numerics.internal import as_float, epsilon, invert_definite, lazy_filter_jit, lazy_jit, pivot_floor
from jaxrel.regression import ConditionalModel
from jaxrel.regression.internal import Relation, check_model, setting_information, unit_information

_LOST_INFORMATION = 12.0  # a fall in its log determinant that only a plan on its way to being singular shows


class StressPlanStatus(enum.IntEnum):
    """How the search for a plan ended. The first three have a plan; for the rest it is NaN.

    Attributes:
        OPTIMAL: The best plan found.
        ON_BOUND: The same, with a level or a share on its bound.
        NOT_UNIQUE: Others do equally well, as when there are more levels than the criterion needs.
        SINGULAR: The criterion keeps improving towards a test that cannot estimate every parameter.
        NOT_CONVERGED: The search did not converge.
    """

    OPTIMAL = 0
    ON_BOUND = 1
    NOT_UNIQUE = 2
    SINGULAR = 3
    NOT_CONVERGED = 4


class Layout(eqx.Module):
    """The plans to choose among. A point holds an angle for each free level, and then one for each share but the last.

    The squared sine of an angle is a share of a range, so an optimum on a bound is an ordinary stationary point.
    """

    model: ConditionalModel
    given: jax.Array  # a row for each stress and a column for each level, on the scale of the relation
    bounds: jax.Array  # on that scale, for each stress
    least: jax.Array
    time: jax.Array
    withdrawn: jax.Array
    typical_life: jax.Array
    weights: jax.Array  # the criterion is trace(weights / information), or the determinant if they are all 0
    relations: tuple[tuple[str, Relation], ...] = eqx.field(static=True)
    free: tuple[tuple[int, int], ...] = eqx.field(static=True)
    evenly_spaced: bool = eqx.field(static=True)
    stepped: bool = eqx.field(static=True)
    ascending: bool = eqx.field(static=True)  # in the first stress, whose levels are then all free

    @property
    def size(self) -> int:
        return len(self.free) + len(self.sharing) - 1

    @property
    def sharing(self) -> np.ndarray:
        """The levels that may get more than their least share. Inner ones would take all from an outer one."""
        every = np.arange(len(self.least))
        return every[[0, -1]] if self.evenly_spaced and not self.stepped else every

    def levels(self, x: jax.Array) -> dict[str, jax.Array]:
        features, floor = self.given, self.bounds[0, 0]
        for angle, (row, column) in zip(x, self.free, strict=False):
            low, high = self.bounds[row]
            low = floor if self.ascending and row == 0 else low
            floor = low + (high - low) * jnp.sin(angle) ** 2
            features = features.at[row, column].set(floor)
        if self.evenly_spaced:
            features = jnp.linspace(features[:, 0], features[:, -1], len(self.least), axis=1)
        rows = zip(self.relations, features, strict=True)
        return {name: relation.stress(row) for (name, relation), row in rows}

    def shares(self, x: jax.Array) -> jax.Array:
        """Each takes a part of what those before it have left."""
        angles = x[len(self.free) :]
        left = jnp.cumulative_prod(jnp.cos(angles) ** 2, include_initial=True)
        return self.least.at[self.sharing].add((1 - self.least.sum()) * left * jnp.append(jnp.sin(angles) ** 2, 1.0))

    def changes(self, x: jax.Array) -> jax.Array:
        if not self.stepped:
            return jnp.zeros(0)
        gone, timed = jnp.cumsum(self.shares(x))[:-1], jnp.isfinite(self.time)
        return gone * jnp.where(timed, self.time, self.typical_life / jnp.where(timed, 1.0, 1 - gone))

    def parts(self, x: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """For each group of units: its share, the information from one of them, and its chances of failing."""
        levels = self.levels(x)
        if self.stepped:
            model = check_model(self.model)
            information, failing = unit_information(model, levels, self.changes(x), self.time, self.withdrawn)
            return jnp.ones(1), information[None], failing
        return self.shares(x), *jax.vmap(lambda level: setting_information(self.model, level, self.time))(levels)

    def loss(self, x: jax.Array) -> jax.Array:
        shares, information, _ = self.parts(x)
        return log_criterion(self.weights, shares, information)


@lazy_jit
def log_criterion(weights: jax.Array, units: jax.Array, information: jax.Array) -> jax.Array:
    """The log of the criterion for these numbers of units in each group: inf if some parameter has no information."""
    inverse, weighted = invert_definite(jnp.sum(units[:, None, None] * information, axis=0)), weights.any()
    variance = jnp.where(weighted, jnp.sum(weights * inverse.matrix), 1.0)
    value = jnp.where(weighted, jnp.log(variance), -inverse.logdet / len(weights))
    return jnp.where(inverse.pivot > pivot_floor(), value, jnp.inf)


class Found(NamedTuple):
    """A plan, with the `parts` of its layout."""

    x: np.ndarray
    levels: dict[str, np.ndarray]
    shares: np.ndarray
    changes: np.ndarray
    groups: np.ndarray
    information: np.ndarray
    failing: np.ndarray

    @property
    def logdet(self) -> float:
        total = np.tensordot(self.groups, self.information, 1)
        return float(np.linalg.slogdet(total)[1]) if np.isfinite(total).all() else -np.inf


def plan_at(layout: Layout, x: jax.Array) -> Found:
    return Found(*jax.device_get(_plan_at(layout, x)))


@lazy_filter_jit
def _plan_at(layout: Layout, x: jax.Array) -> tuple[object, ...]:
    return x, layout.levels(x), layout.shares(x), layout.changes(x), *layout.parts(x)


@lazy_filter_jit
def _descend(layout: Layout, start: jax.Array) -> Minimum:
    return minimise(layout.loss, start, np.ones(layout.size, bool))


def starts_of(layout: Layout) -> np.ndarray:
    """Equal shares with levels spread over the range, then scattered plans, since there may be several minima."""
    count = len(layout.least)
    positions = [0.3 + 0.65 * ((column + row) % count) / (count - 1) for row, column in layout.free]
    scattered = np.random.default_rng(0).uniform(0.05, 0.95, (1 + 2 * len(layout.free), layout.size))
    return np.arcsin(np.sqrt([[*positions, *1 / np.arange(len(layout.sharing), 1, -1)], *scattered]))


def search(layout: Layout) -> tuple[Found, StressPlanStatus]:
    """The best plan from all the starts, and the verdict on it."""
    starts = as_float(starts_of(layout))
    ends = [jax.device_get(_descend(layout, start)) for start in starts]
    values = np.array([end.value for end in ends])
    near = np.flatnonzero(values <= values.min() + epsilon() ** 0.5)
    index = min(near, key=lambda index: ends[index].status != Status.CONVERGED)
    best = ends[index]
    found, first = (plan_at(layout, x) for x in (best.x, starts[index]))
    if not np.isfinite(best.value) or found.logdet < first.logdet - _LOST_INFORMATION:
        return found, StressPlanStatus.SINGULAR
    if best.status == Status.NOT_IDENTIFIED:
        return found, StressPlanStatus.NOT_UNIQUE
    if best.status != Status.CONVERGED:
        return found, StressPlanStatus.NOT_CONVERGED
    return found, StressPlanStatus.ON_BOUND if on_bound(best.x).any() else StressPlanStatus.OPTIMAL


def on_bound(x: np.ndarray) -> np.ndarray:
    return np.abs(np.sin(2 * x)) < epsilon() ** 0.35
