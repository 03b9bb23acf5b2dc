"""Stress profiles, and the life of a unit that ages at a rate that changes in steps."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import Function, Tails, Wrapper, atoms_of, log_density_of, tails_of, whole_line
from jaxrel.numerics import constant, positive
from jaxrel.numerics.internal import Module, Numbers, as_float, broadcasts, is_traced, last_tied


class StressProfile(Module):
    """Stresses that change in steps. A failure at the moment of a change belongs to the step before.

    Args:
        levels: For each stress, a list with one level more than there are changes, or one number if it stays the same.
        changes: The ascending times of the changes, from the start of the test.

    >>> StressProfile({"kelvin": [400.0, 430.0], "volts": 5.0}, changes=[500.0]).levels["volts"].tolist()
    [5.0, 5.0]
    """

    levels: dict[str, jax.Array]
    changes: jax.Array

    def __init__(self, levels: Mapping[str, Numbers], changes: Numbers = ()) -> None:
        if not isinstance(levels, Mapping) or not levels:
            raise TypeError(f"a profile needs levels by name, as in {{'kelvin': [400, 430]}}, not {levels!r}")
        times = jnp.atleast_1d(as_float(changes))
        if times.ndim > 1:
            raise ValueError(f"changes must be a list of times, not an array of shape {times.shape}")
        _check_changes(times)
        self.changes, self.levels, steps = times, {}, len(times) + 1
        for name, given in levels.items():
            level = as_float(given)
            if level.shape not in ((), (steps,)):
                raise ValueError(f"{len(times)} changes make {steps} steps, but {name} has {level.size} levels")
            self.levels[name] = jnp.broadcast_to(level, (steps,))

    def _padded(self, steps: int) -> tuple[dict[str, jax.Array], jax.Array]:
        """The levels and the changes, with further steps that never begin."""
        extra = (0, steps - 1 - len(self.changes))
        levels = {name: jnp.pad(level, extra, "edge") for name, level in self.levels.items()}
        return levels, jnp.pad(self.changes, extra, constant_values=jnp.inf)


def _check_changes(changes: jax.Array) -> None:
    if not is_traced(changes):
        times = np.asarray(changes)
        if not ((times >= 0).all() and (times[..., 1:] >= times[..., :-1]).all()):
            raise ValueError(f"the changes must be ascending times from the start of the test, not {times}")


@broadcasts
def _per_step(values: jax.Array, t: jax.Array, changes: jax.Array) -> jax.Array:
    """The value of the step in which each time lies."""
    step = jnp.sum(t[..., None] > last_tied(changes), axis=-1, keepdims=True)
    return jnp.sum(jnp.where(step == jnp.arange(values.shape[-1]), values, 0.0), axis=-1)


def _beginnings(factors: jax.Array, changes: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The time and the exposure at which each step begins. They mean nothing for a step that never does."""
    ends = jnp.where(jnp.isfinite(changes), changes, 0.0)
    first = [(0, 0)] * (ends.ndim - 1) + [(1, 0)]
    starts = jnp.pad(ends, first)
    gained = factors[..., :-1] * (ends - starts[..., :-1])
    return starts, jnp.cumulative_sum(gained, axis=-1, include_initial=True)


def exposure(factors: jax.Array, changes: jax.Array, t: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The age at factor 1 that is equivalent to time t, and the factor at t. Steps lie along the last axis."""
    finite = jnp.isfinite(t)
    if not changes.shape[-1]:
        return jnp.where(finite, factors[..., 0] * jnp.where(finite, t, 0.0), t), factors[..., 0]
    start, before, factor = (_per_step(part, t, changes) for part in (*_beginnings(factors, changes), factors))
    return jnp.where(finite, before + factor * (jnp.where(finite, t, 0.0) - start), t), factor


class CumulativeExposure(Wrapper):
    """The life of a unit that ages `factors[i]` times as fast as `law` in step i: F(t) = F0(z(t)).

    The exposure z(t) is the sum of each factor times the time spent in its step, and the steps end at `changes`.

    Args:
        law: F0, the law at factor 1. It must have no point masses.
        factors: The rate of ageing in each step.
        changes: Ascending times, one fewer than the factors. A fit leaves them as they are.

    >>> from jaxrel import Exponential
    >>> round(float(CumulativeExposure(Exponential(100.0), [1.0, 4.0], [50.0]).cumhazard(75.0)), 9)
    1.5
    """

    factors: jax.Array = positive()
    changes: jax.Array = constant()

    def __check_init__(self) -> None:
        if self.changes.ndim != 1 or self.factors.shape[-1:] != (len(self.changes) + 1,):
            raise ValueError("CumulativeExposure needs a list of changes, and a list of factors that is one longer")
        _check_changes(self.changes)
        if isinstance(self.law, Distribution):
            check_no_masses(self.law)

    def _exposure(self, t: ArrayLike) -> tuple[jax.Array, jax.Array]:
        return exposure(self.factors, self.changes, as_float(t))

    def _time(self, age: ArrayLike) -> jax.Array:
        """The inverse of the exposure, which is itself an exposure."""
        reached = jnp.where(jnp.isfinite(self.changes), _beginnings(self.factors, self.changes)[1][..., 1:], jnp.inf)
        return exposure(1 / self.factors, reached, as_float(age))[0]

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        start, end = (
            age if isinstance(age, float) and age in (0.0, np.inf, -np.inf) else self._time(age)
            for age in self.law.support()
        )
        return start, end

    def _gaps(self) -> list[jax.Array]:
        return [*map(self._time, super()._gaps()), *self.changes]  # the quantiles have a kink at each change

    def _tails(self, t: jax.Array) -> Tails:
        return tails_of(self.law, self._exposure(t)[0])

    def _log_density(self, t: jax.Array) -> jax.Array:
        age, factor = self._exposure(t)
        return log_density_of(self.law, age) + jnp.log(factor)

    @whole_line
    def loghazard(self, t: ArrayLike) -> jax.Array:
        age, factor = self._exposure(t)
        return self.law.loghazard(age) + jnp.log(factor)

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return self._time(self.law._quantile(logcdf, logsf))

    def expect(self, fn: Function) -> jax.Array:
        if self.factors.ndim > 1:
            raise ValueError("an expectation is of one law, not of an array of stresses: use jax.vmap")
        return super().expect(fn)

    def mean(self) -> jax.Array:
        return super().mean() if len(self.changes) else self.law.mean() / self.factors[..., 0]

    def var(self) -> jax.Array:
        return super().var() if len(self.changes) else self.law.var() / self.factors[..., 0] ** 2


def check_no_masses(law: Distribution) -> None:
    """Rounding in the change of time would move a point off its mass. A cure fraction has no such point."""
    if any(not is_traced(atom) and np.isfinite(atom).any() for atom in atoms_of(law)):
        raise ValueError(f"stress cannot act on {type(law).__name__}, since it has point masses")
