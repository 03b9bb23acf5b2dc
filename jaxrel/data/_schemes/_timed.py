"""Schemes in which a clock can stop the test, so that the number of failures is random."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data._sample import Column, Sample
from jaxrel.data._schemes._base import Scheme, check_failures, checked_times, design_value, size
from jaxrel.data._schemes._information import check_law, information
from jaxrel.data._schemes._ordered import Complete, at_risk_until_failure, with_withdrawals
from jaxrel.distributions import Distribution
from jaxrel.numerics.internal import Array, Constraint, as_float, check_range, later, lazy_filter_jit


def censor(lifetimes: jax.Array, limit: jax.Array) -> Sample:
    """What is seen of lifetimes that are observed up to `limit`."""
    return Sample.from_times(jnp.minimum(lifetimes, limit), lifetimes <= limit, signed=True)


class _Timed(Scheme):
    units: eqx.AbstractVar[int]
    time: eqx.AbstractVar[jax.Array]

    def __check_init__(self) -> None:
        check_range("the time of a test", self.time, Constraint(0.0))
        check_failures(self.units, getattr(self, "failures", 1))

    @abc.abstractmethod
    def _end(self, ordered: jax.Array) -> jax.Array:
        """When the test stops, given the `units` lifetimes in order along the last axis."""

    def observed(self, times: Column, *, signed: bool = False) -> Sample:
        """The `Sample` of a run with these failure times, which may be none. The other units ran to its end."""
        if np.ndim(times) != 1 or (failures := np.shape(times)[0]) > self.units:  # type: ignore[arg-type]
            raise ValueError(f"expected a list of at most {self.units} failure times")
        if failures < self._least_failures():
            raise ValueError(f"this test waits for {self._least_failures()} failures, but there are {failures} times")

        def end(time: Array) -> jax.Array:
            return self._end(jnp.pad(jnp.sort(time), (0, self.units - failures), constant_values=jnp.inf))

        time: Array = np.zeros(0)
        if failures:
            _, time = checked_times(
                times, None, signed, lambda _, t: {"the test had stopped by then": later(t, end(t))}
            )
        return with_withdrawals(jnp, as_float(time), end(time)[None], self.units - failures)

    def _least_failures(self) -> int:
        return 0

    def _up_to_time(self, law: Distribution, failures: int) -> jax.Array:
        check_law(law)
        return information(
            law, lambda h, _: at_risk_until_failure(self.units, failures, h), end=law.cumhazard(self.time)
        )

    def sample(self, key: jax.Array, law: Distribution) -> Sample:
        lifetimes = Complete(self.units).draw(key, law)
        return censor(lifetimes, self._end(lifetimes))


class TypeI(_Timed):
    """A test of `units` that stops at `time`.

    >>> TypeI(10, 50.0).observed([12.0, 30.0])
    Sample(3 rows: 10 units, 2 failures)
    """

    units: int = size("units")
    time: jax.Array = design_value()

    def _end(self, ordered: jax.Array) -> jax.Array:
        return self.time

    def sample(self, key: jax.Array, law: Distribution) -> Sample:
        return censor(law.sample(key, (self.units,)), self.time)

    @lazy_filter_jit
    def expected_information(self, law: Distribution) -> jax.Array:
        return self._up_to_time(law, self.units)


class _Hybrid(_Timed):
    units: int = size("units")
    failures: int = size("failures")
    time: jax.Array = design_value()


class HybridTypeI(_Hybrid):
    """A test of `units` that stops at failure number `failures` or at `time`, whichever comes first."""

    def _end(self, ordered: jax.Array) -> jax.Array:
        return jnp.minimum(ordered[self.failures - 1], self.time)

    @lazy_filter_jit
    def expected_information(self, law: Distribution) -> jax.Array:
        return self._up_to_time(law, self.failures)


class HybridTypeII(_Hybrid):
    """A test of `units` that stops at failure number `failures` or at `time`, whichever comes last."""

    def _end(self, ordered: jax.Array) -> jax.Array:
        return jnp.maximum(ordered[self.failures - 1], self.time)

    def _least_failures(self) -> int:
        return self.failures

    @lazy_filter_jit
    def expected_information(self, law: Distribution) -> jax.Array:
        return self._up_to_time(law, self.units) + information(
            law, lambda h, _: at_risk_until_failure(self.units, self.failures, h), start=law.cumhazard(self.time)
        )


class RandomCensoring(Scheme):
    """A test of `units`, each withdrawn at an independent time that follows `law`. Its data are a plain `Sample`.

    If `law` has point masses before the end of its support, the expected information is right, but its derivatives
    miss the movement of those jumps.
    """

    units: int = size("units")
    law: Distribution  # type: ignore[misc]

    def __check_init__(self) -> None:
        check_law(self.law)

    def sample(self, key: jax.Array, law: Distribution) -> Sample:
        life_key, withdrawal_key = jax.random.split(key)
        return censor(law.sample(life_key, (self.units,)), self.law.sample(withdrawal_key, (self.units,)))

    @lazy_filter_jit
    def expected_information(self, law: Distribution) -> jax.Array:
        check_law(law)
        end = law.cumhazard(self.law.support()[1])
        return information(law, lambda h, t: self.units * jnp.exp(self.law.logsf(t) - h), end=end)
