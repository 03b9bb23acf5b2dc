"""Censoring schemes: how a life test turns a law into a `Sample`."""

import abc
import operator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.data._sample import Sample
from jaxrel.distributions import Distribution
from jaxrel.numerics._constraints import Constraint
from jaxrel.numerics._parameters import check_range
from jaxrel.numerics._precision import as_float


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """`value` as an int, for a size that fixes the shapes of arrays."""
    try:
        if operator.index(value) >= least:
            return operator.index(value)
    except TypeError:
        pass
    raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}")


def censor(lifetimes: jax.Array, limit: jax.Array) -> Sample:
    """What is seen of lifetimes that are watched up to `limit`."""
    return Sample.from_times(jnp.minimum(lifetimes, limit), lifetimes <= limit, signed=True)


class Scheme(eqx.Module):
    """The design of a life test."""

    @abc.abstractmethod
    def sample(self, key: jax.Array, law: Distribution) -> Sample:
        """One run of the test on units that follow `law`. Its shape is fixed, so it works under `jit` and `vmap`."""


class _OnUnits(Scheme):
    n: int = eqx.field(static=True, converter=lambda n: whole_number("n", n))


class Complete(_OnUnits):
    """`n` units, each run until it fails."""

    def sample(self, key: jax.Array, law: Distribution) -> Sample:
        return Sample.from_times(law.sample(key, (self.n,)), signed=True)


class TypeI(_OnUnits):
    """`n` units, with the test stopped at `time`."""

    time: jax.Array = eqx.field(converter=as_float)

    def __check_init__(self) -> None:
        check_range("the time of a type I test", self.time, Constraint(0.0))

    def sample(self, key: jax.Array, law: Distribution) -> Sample:
        return censor(law.sample(key, (self.n,)), self.time)


class TypeII(_OnUnits):
    """`n` units, with the test stopped at failure number `failures`."""

    failures: int = eqx.field(static=True, converter=lambda failures: whole_number("failures", failures))

    def __check_init__(self) -> None:
        if self.failures > self.n:
            raise ValueError(f"a test of {self.n} units cannot wait for {self.failures} failures")

    def sample(self, key: jax.Array, law: Distribution) -> Sample:
        # Gaps between exponential order statistics are independent, so nothing needs sorting.
        gaps = jax.random.exponential(key, (self.failures,)) / jnp.arange(self.n, self.n - self.failures, -1)
        times = law.inverse_cumhazard(jnp.cumsum(gaps))
        failed = jnp.arange(self.failures + 1) < self.failures
        count = jnp.where(failed, 1, self.n - self.failures)
        return Sample.from_times(jnp.append(times, times[-1]), failed, count, signed=True)


class RandomCensoring(_OnUnits):
    """`n` units, each withdrawn at an independent time that follows `law`."""

    law: Distribution

    def sample(self, key: jax.Array, law: Distribution) -> Sample:
        life_key, withdrawal_key = jax.random.split(key)
        return censor(law.sample(life_key, (self.n,)), self.law.sample(withdrawal_key, (self.n,)))
