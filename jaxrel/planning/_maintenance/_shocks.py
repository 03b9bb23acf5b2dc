"""Systems whose components are broken by shocks: their life, and their replacement at a count of shocks."""

import math
from collections.abc import Sequence
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import atoms_of
from jaxrel.markov.internal import check_clock, is_allowed
from jaxrel.numerics import constant
from jaxrel.numerics.internal import (
    Constraint,
    Numbers,
    as_float,
    broadcasts,
    check_range,
    epsilon,
    expm1,
    integrate_line,
    is_traced,
    lazy_filter_jit,
    log_of_pair,
    matmul,
    transient,
    warn_if_float32,
)
from jaxrel.planning._maintenance._policy import NOT_NEGATIVE, Policy, StepCurve, announced, best_step, one_or_each
from jaxrel.systems import Signature, Structure, signature

_SHARE = Constraint(0, 1)
_SHOCKS_IF_TRACED, _MOST_SHOCKS = 1000, 200_000


def _read_signature(structure: Structure | Numbers) -> jax.Array:
    values = signature(structure) if isinstance(structure, Structure) else structure
    values = values.probabilities if isinstance(values, Signature) else values
    if (as_float(values) if is_traced(values) else np.asarray(values)).ndim != 1:
        raise ValueError(f"expected a structure, or the signature of one system, not {structure!r}")
    if not is_traced(values):
        values = np.asarray(values, float)
        if (values < 0).any() or not abs(values.sum() - 1) < epsilon() ** 0.5:
            raise ValueError(f"a signature has chances of at least 0 that add to 1, not {values}")
    return as_float(values)


def _check_shocks(law: Distribution) -> None:
    check_clock("shocks", law)
    if atoms_of(law):
        raise ValueError(f"shocks come at the hazard of a law, and {law!r} has a point mass")


def _works(chances: jax.Array) -> jax.Array:
    """The chance that the system works with 0, 1, ..., n components broken."""
    return jnp.append(jnp.cumsum(chances[::-1])[::-1], 0.0)


@broadcasts
def _binomial(size: int | np.ndarray, broken: np.ndarray, log_spared: jax.Array) -> jax.Array:
    """The chance that `broken` of `size` components break, when each is spared with a chance below 1."""
    possible = (broken >= 0) & (broken <= size)
    hit, spared = as_float(np.where(possible, broken, 0)), as_float(np.where(possible, size - broken, 0))
    ways = gammaln(hit + spared + 1) - gammaln(hit + 1) - gammaln(spared + 1)
    return jnp.where(possible, jnp.exp(ways + hit * jnp.log(-expm1(log_spared)) + spared * log_spared), 0.0)


def _one_shock(size: int, damage: jax.Array | None) -> jax.Array:
    """The chance that a shock takes the number of broken components from i to a greater j."""
    if damage is None:
        return as_float(np.eye(size + 1, k=1))
    before, after = np.ogrid[: size + 1, : size + 1]
    return jnp.triu(_binomial(size - before, after - before, jnp.log1p(-damage)), 1)


class ShockLife(Distribution):
    """The life of a system under shocks: S(t) = sum_k P(N(t) = k) P(the system survives k shocks).

    Give this law to `age_replacement` for the best age, where shocks cannot be counted.

    Args:
        structure: A `Structure`, or its signature, which the field `signature` holds as probabilities. The ordinary
            signature is the exact one, even though components may break together.
        shocks: N is a Poisson process whose rate is this law's hazard: steady for an `Exponential`, and a power of the
            age for a `Weibull`.
        damage: The chance that a shock breaks each working component. By default it breaks one, at random. It is
            never fitted.

    >>> from jaxrel import Exponential
    >>> round(float(ShockLife([0.0, 1.0], Exponential(1.0)).sf(1.0)), 6)
    0.735759
    """

    shocks: Distribution
    signature: jax.Array = constant()
    damage: jax.Array | None = eqx.field(default=None, metadata={"constraint": None})  # a constant, or absent

    _underflows: ClassVar[bool] = True

    def __init__(
        self, structure: Structure | Numbers, shocks: Distribution, *, damage: ArrayLike | None = None
    ) -> None:
        _check_shocks(shocks)
        if damage is not None:
            check_range("damage", damage, _SHARE)
        self.signature, self.shocks = _read_signature(structure), shocks
        self.damage = None if damage is None else as_float(damage)

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return self.shocks.support()

    @lazy_filter_jit
    def _broken(self, t: ArrayLike) -> jax.Array:
        """The law of the number of broken components: a Markov chain whose clock is the mean number of shocks."""
        size = len(self.signature)
        ample = (2000.0 + 4 * size) / (1.0 if self.damage is None else self.damage)  # by then every survival underflows
        expected = jnp.minimum(self.shocks.cumhazard(t), jax.lax.stop_gradient(ample))
        return transient(_one_shock(size, self.damage), as_float(np.eye(size + 1)[0]), expected)

    def _failed_and_not(self, t: ArrayLike) -> tuple[jax.Array, jax.Array]:
        broken = self._broken(t)
        return matmul(broken[..., 1:], jnp.cumsum(self.signature)), matmul(broken, _works(self.signature))

    def logcdf(self, t: ArrayLike) -> jax.Array:
        return log_of_pair(*self._failed_and_not(t))

    def logsf(self, t: ArrayLike) -> jax.Array:
        return log_of_pair(*self._failed_and_not(t)[::-1])

    def logpdf(self, t: ArrayLike) -> jax.Array:
        size = len(self.signature)
        # The chance that the fatal failure is one of those after the i-th, up to the j-th.
        between = jnp.cumsum(
            jnp.triu(jnp.broadcast_to(jnp.append(0.0, self.signature), (size + 1, size + 1)), 1), axis=1
        )
        fatal = matmul(self._broken(t), (_one_shock(size, self.damage) * between).sum(axis=1))
        return jnp.where(fatal > 0, jnp.log(jnp.where(fatal > 0, fatal, 1.0)) + self.shocks.loghazard(t), -jnp.inf)


def shock_replacement(
    structure: Structure | Numbers,
    *,
    preventive_cost: ArrayLike,
    failure_cost: ArrayLike,
    damage: ArrayLike | None = None,
    shocks: Distribution | None = None,
    mean_gap: ArrayLike | None = None,
    component_cost: ArrayLike = 0.0,
    running_cost: ArrayLike | Sequence[ArrayLike] = 0.0,
    max_shocks: int | None = None,
) -> Policy:
    """The best shock m at which to replace a system that is also replaced when a shock makes it fail.

    With S_k the chance to survive k shocks and g_k the mean time from shock k to the next, the cost per unit time is
    [preventive_cost S_m + failure_cost (1 - S_m)] / sum_(k < m) S_k g_k, plus that of components and of operating.
    The policy's `replace_at` is the best m, and `cost_at` takes counts. To replace by age, see `ShockLife`.

    Args:
        structure: A `Structure`, or its signature.
        preventive_cost: The cost of a planned replacement.
        failure_cost: The whole cost of a replacement at failure.
        damage: The chance that a shock breaks each working component. By default it breaks one, at random.
        shocks: Shocks are a Poisson process whose rate is this law's hazard at the system's age.
        mean_gap: Or they are a renewal process with this mean. With neither, time is counted in shocks.
        component_cost: A further cost for each component that is broken at a replacement.
        running_cost: The cost per unit time, or one for each of 0 to n - 1 broken components. A revenue is negative.
        max_shocks: How many shocks to follow, up to 200,000. The system must be all but sure to fail by then, or the
            status is `UNRESOLVED`. The default is enough unless `damage` is traced, when it is 1,000.

    >>> float(shock_replacement([0.0, 0.0, 0.2, 0.8], preventive_cost=1.0, failure_cost=10.0).replace_at)
    2.0
    """
    warn_if_float32()
    chances = _read_signature(structure)
    if shocks is not None:
        _check_shocks(shocks)
        if mean_gap is not None:
            raise ValueError("give shocks, for a Poisson process, or mean_gap, for a renewal process, not both")
    given = {"preventive_cost": preventive_cost, "failure_cost": failure_cost, "component_cost": component_cost}
    given |= {"mean_gap": 1.0 if mean_gap is None else mean_gap} | ({} if damage is None else {"damage": damage})
    ranges, numbers = {"mean_gap": Constraint(0), "damage": _SHARE}, {}
    for name, value in given.items():
        if np.shape(value):
            raise ValueError(f"{name} must be one number: for many values use jaxrel.batch")
        numbers[name] = one_or_each(name, value, 1, "policy", ranges.get(name, NOT_NEGATIVE))[0]
    each = "number of broken components from 0"
    numbers["running_cost"] = one_or_each("running_cost", running_cost, len(chances), each, Constraint())
    count = _enough_shocks(len(chances), damage) if max_shocks is None else max_shocks
    if not isinstance(count, int | np.integer) or not 1 <= count <= _MOST_SHOCKS:
        raise ValueError(
            f"from 1 to {_MOST_SHOCKS:,} shocks can be followed, and max_shocks or damage asks for {count}"
        )
    advice = f"the system may outlast {count:,} shocks (raise max_shocks), or their mean times are not finite"
    return announced(_solve(chances, shocks, numbers, int(count)), advice)


def _enough_shocks(size: int, damage: ArrayLike | None) -> int:
    if damage is None:
        return size
    if is_traced(damage):
        return _SHOCKS_IF_TRACED
    needed = math.log(epsilon() / size) / math.log1p(-float(np.asarray(damage)))
    # Few sizes, so that few compilations.
    return max(min(4 ** math.ceil(math.log(max(needed, 256), 4)), _MOST_SHOCKS), math.ceil(needed))


def _mean_arrival(shocks: Distribution, number: jax.Array) -> jax.Array:
    """The mean time of a shock, at which the cumulative hazard is gamma with the shock's number for its shape."""

    def weighted(z: jax.Array) -> jax.Array:
        x = z / jnp.sqrt(number)
        weight = jnp.exp(number * (x - expm1(x)))
        return weight * shocks.inverse_cumhazard(number * jnp.exp(jnp.where(weight > 0, x, 0.0)))

    def total(z: jax.Array) -> jax.Array:
        return jnp.exp(number * (z / jnp.sqrt(number) - expm1(z / jnp.sqrt(number))))

    # The constant in closed form loses digits to cancellation, which the gaps between late shocks cannot spare.
    return integrate_line(weighted) / integrate_line(total)


@lazy_filter_jit
@broadcasts
def _solve(chances: jax.Array, shocks: Distribution | None, numbers: dict[str, jax.Array], count: int) -> Policy:
    size, steps, damage = len(chances), as_float(np.arange(1, count + 1)), numbers.get("damage")
    if damage is None:
        broken, added = as_float(np.eye(size + 1)[np.minimum(np.arange(1, count + 1), size)]), jnp.ones(size)
    else:
        broken = _binomial(size, np.arange(size + 1), steps[:, None] * jnp.log1p(-damage))
        added = damage * as_float(np.arange(size, 0, -1))
    # From no shock on: the chance that the system works with each number of broken components.
    working = (jnp.vstack([as_float(np.eye(size + 1)[0]), broken]) * _works(chances))[:, :-1]
    alive, failed = working.sum(axis=1), matmul(broken[:, 1:], jnp.cumsum(chances))
    if shocks is None:
        gaps = numbers["mean_gap"]
    else:
        gaps = jnp.diff(jax.lax.map(lambda number: _mean_arrival(shocks, number), steps), prepend=0.0)
    upkeep = gaps * matmul(working[:-1], numbers["running_cost"])
    upkeep += numbers["component_cost"] * matmul(working[:-1], added)
    money = numbers["preventive_cost"] * alive[1:] + numbers["failure_cost"] * failed + jnp.cumsum(upkeep)
    costs = money / jnp.cumsum(gaps * alive[:-1])
    verdicts = [jnp.isfinite(value).all() for value in numbers.values()]
    verdicts += [(chances >= 0).all(), jnp.abs(chances.sum() - 1) < epsilon() ** 0.5]
    verdicts += [] if shocks is None else [is_allowed(shocks)]
    return best_step(StepCurve(costs, costs[-1]), jnp.all(jnp.array(verdicts)), alive[-1] <= 16 * epsilon())
