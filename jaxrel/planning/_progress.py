"""How the test of each scheme runs down, as a function of the tails that one unit has reached."""

import abc
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import data
from jaxrel.data.internal import stage_densities
from jaxrel.numerics.internal import Tails, as_float, broadcasts
from jaxrel.planning._sampling_plans._attributes import count_tails


def _with_axis(unit: Tails) -> Tails:
    return Tails(unit.logcdf[..., None], unit.logsf[..., None])


class Course(eqx.Module):
    """A test of `units` that failures alone bring to its end."""

    units: jax.Array

    @abc.abstractmethod
    def progress(self, unit: Tails) -> tuple[jax.Array, jax.Array]:
        """The chance that the test is still running, and the expected number of units on it."""

    @abc.abstractmethod
    def failures(self, unit: Tails) -> jax.Array:
        """The expected failures so far."""

    @abc.abstractmethod
    def last_cumhazard(self) -> jax.Array:
        """The cumulative hazard near which the test ends."""


class UntilFailure(Course):
    """All units run until failure number `last`."""

    last: jax.Array

    def progress(self, unit: Tails) -> tuple[jax.Array, jax.Array]:
        # A unit is on test if it lives, and too few of the others have failed.
        running = jnp.exp(count_tails(self.units - np.arange(2), self.last - 1, _with_axis(unit)).logcdf)
        return running[..., 0], self.units * jnp.exp(unit.logsf) * running[..., 1]

    def failures(self, unit: Tails) -> jax.Array:
        # With N failed among n, E min(N, r) = n F P(at most r - 1 of the others fail) + r P(N > r).
        at_most, more = count_tails(self.units - np.arange(2), self.last - np.arange(2), _with_axis(unit))
        return self.units * jnp.exp(unit.logcdf + at_most[..., 1]) + self.last * jnp.exp(more[..., 0])

    def last_cumhazard(self) -> jax.Array:
        return -jnp.log1p(-self.last / (self.units + 1))


class InStages(Course):
    """Stage j holds `on_test[j]` units, and ends in a failure at `rates[j]` times the hazard of the law."""

    rates: jax.Array
    on_test: jax.Array

    @broadcasts
    def _chances(self, unit: Tails) -> jax.Array:
        over = jnp.isneginf(unit.logsf)[..., None]
        cumhazard = jnp.where(over, 0.0, -unit.logsf[..., None])
        densities = stage_densities(self.rates, cumhazard.ravel(), jnp.eye(1, len(self.rates)))
        chances = jnp.where(over, 0.0, densities.reshape(*unit.logsf.shape, -1) / self.rates)
        return jnp.where(jnp.isnan(cumhazard), jnp.nan, chances)

    @broadcasts
    def progress(self, unit: Tails) -> tuple[jax.Array, jax.Array]:
        chances = self._chances(unit)
        return chances.sum(axis=-1), (chances * self.on_test).sum(axis=-1)

    @broadcasts
    def failures(self, unit: Tails) -> jax.Array:
        return len(self.rates) - (self._chances(unit) * np.arange(len(self.rates), 0, -1)).sum(axis=-1)

    def last_cumhazard(self) -> jax.Array:
        return jnp.sum(1 / self.rates)


class Ranked(Course):
    """The measured units of ranked sets, which run side by side."""

    accuracy: jax.Array
    set_size: int = eqx.field(static=True)

    def progress(self, unit: Tails) -> tuple[jax.Array, jax.Array]:
        each = _with_axis(unit)
        ranked = jnp.exp(count_tails(self.set_size, np.arange(self.set_size), each).logcdf)
        alive = self.accuracy * ranked + (1 - self.accuracy) * jnp.exp(each.logsf)
        sure = alive >= 1
        all_failed = self.units / self.set_size * jnp.log1p(-jnp.where(sure, 0.0, alive)).sum(axis=-1)
        return jnp.where(sure.any(axis=-1), 1.0, -jnp.expm1(all_failed)), self.units * jnp.exp(unit.logsf)

    def failures(self, unit: Tails) -> jax.Array:
        return self.units * jnp.exp(unit.logcdf)

    def last_cumhazard(self) -> jax.Array:
        return jnp.log1p(self.units)


def course_of(scheme: data.Scheme) -> tuple[Course, jax.Array, jax.Array] | None:
    """The course of a scheme, and the earliest and latest times at which a clock lets it end. None if it has none."""
    start, never = as_float(0.0), as_float(math.inf)
    match scheme:
        case data.Complete() | data.RandomCensoring():
            return UntilFailure(as_float(scheme.units), as_float(scheme.units)), start, never
        case data.TypeII():
            return UntilFailure(as_float(scheme.units), as_float(scheme.failures)), start, never
        case data.TypeI():
            return UntilFailure(as_float(scheme.units), as_float(scheme.units)), scheme.time, scheme.time
        case data.HybridTypeI():
            return UntilFailure(as_float(scheme.units), as_float(scheme.failures)), start, scheme.time
        case data.HybridTypeII():
            return UntilFailure(as_float(scheme.units), as_float(scheme.failures)), scheme.time, never
        case data.RankedSets():
            return Ranked(as_float(scheme.set_size * scheme.cycles), scheme.accuracy, scheme.set_size), start, never
        case data.Records(lower=True):
            raise ValueError("lower records fall, so they are not the failure times of a test, and have no duration")
        case data.SequentialOrderStatistics():
            on_test = as_float(scheme.units - np.arange(len(scheme.loads)))
            return InStages(on_test[0], scheme._rates(), on_test), start, never
        case data.ProgressiveTypeII() | data.ProgressiveFirstFailure() | data.Records():
            return InStages(scheme._rates()[0], scheme._rates(), scheme._rates()), start, never
    return None
