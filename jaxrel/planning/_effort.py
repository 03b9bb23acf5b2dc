"""What a life test is expected to take: its duration, failures, time on test and cost."""

import abc
import math
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel import data
from jaxrel.data import RandomCensoring, Sample, Scheme
from jaxrel.data.internal import check_law, stage_densities
from jaxrel.distributions import CompetingRisks, Distribution
from jaxrel.distributions.internal import atoms_of, confined, short_text, tails_of
from jaxrel.numerics import batch, integrate
from jaxrel.numerics.internal import (
    PyTree,
    Tails,
    as_float,
    broadcasts,
    is_traced,
    lazy_filter_jit,
    refuse_derivative,
    warn_if_float32,
    whole_number,
)
from jaxrel.planning._sampling_plans._attributes import FINITE, checked, count_tails


def _with_axis(unit: Tails) -> Tails:
    return Tails(unit.logcdf[..., None], unit.logsf[..., None])


class Stopping(eqx.Module):
    """The rule by which failures alone stop a test of `units`."""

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


class UntilFailure(Stopping):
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


class InStages(Stopping):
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


class Ranked(Stopping):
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


def stopping_of(scheme: data.Scheme) -> tuple[Stopping, jax.Array, jax.Array] | None:
    """The stopping rule of a scheme, if it has one, and the earliest and latest times at which it may end."""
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
            return InStages(on_test[0], scheme.stage_rates(), on_test), start, never
        case data.ProgressiveTypeII() | data.ProgressiveFirstFailure() | data.Records():
            return InStages(scheme.stage_rates()[0], scheme.stage_rates(), scheme.stage_rates()), start, never
    return None


_AMOUNTS = ("units", "duration", "failures", "time_on_test")
_PRICES = ("per_unit", "per_time", "per_failure", "per_time_on_test")


class Effort(eqx.Module):
    """The expected amounts that one run of a scheme takes.

    Attributes:
        units: The units put on test.
        duration: The time from the start of the test to its end.
        failures: The failures seen.
        time_on_test: The sum over the units of the time that each runs.
        covariance: Of the Monte Carlo errors of these four, in this order. It is 0 where they are exact.
    """

    units: jax.Array
    duration: jax.Array
    failures: jax.Array
    time_on_test: jax.Array
    covariance: jax.Array

    @property
    def stderr(self) -> dict[str, jax.Array]:
        """The Monte Carlo error of each amount, by name."""
        return {name: jnp.sqrt(self.covariance[..., index, index]) for index, name in enumerate(_AMOUNTS)}

    def cost(
        self,
        *,
        fixed: ArrayLike = 0.0,
        per_unit: ArrayLike = 0.0,
        per_time: ArrayLike = 0.0,
        per_failure: ArrayLike = 0.0,
        per_time_on_test: ArrayLike = 0.0,
    ) -> jax.Array:
        """The expected cost: `fixed`, plus each price times the units, duration, failures or time on test."""
        prices = _prices(per_unit, per_time, per_failure, per_time_on_test)
        amounts = jnp.stack([getattr(self, name) for name in _AMOUNTS], axis=-1)
        # What is free costs nothing, even if it is endless.
        amounts = jnp.where((prices == 0) & ~jnp.isfinite(amounts), 0.0, amounts)
        return checked("fixed", fixed, FINITE) + jnp.sum(prices * amounts, axis=-1)

    def cost_stderr(
        self,
        *,
        fixed: ArrayLike = 0.0,
        per_unit: ArrayLike = 0.0,
        per_time: ArrayLike = 0.0,
        per_failure: ArrayLike = 0.0,
        per_time_on_test: ArrayLike = 0.0,
    ) -> jax.Array:
        """The Monte Carlo error of `cost` with the same arguments: sqrt(p' covariance p), for the prices p."""
        prices = _prices(per_unit, per_time, per_failure, per_time_on_test)
        pairs = prices[..., None] * prices[..., None, :]
        return jnp.sqrt(jnp.abs(jnp.sum(jnp.where(pairs == 0, 0.0, pairs * self.covariance), axis=(-2, -1))))

    def __repr__(self) -> str:
        return f"Effort({', '.join(f'{name}={short_text(getattr(self, name))}' for name in _AMOUNTS)})"


def _prices(*prices: ArrayLike) -> jax.Array:
    each = (checked(name, price, FINITE) for name, price in zip(_PRICES, prices, strict=True))
    return jnp.stack(jnp.broadcast_arrays(*each), axis=-1)


def _tails_at(law: Distribution, t: jax.Array) -> Tails:
    """The tails at t, where at inf they are the chances ever and never to fail."""
    far = jnp.finfo(t.dtype).max ** np.array([0.5, 0.75], t.dtype)
    here, beyond = jax.lax.stop_gradient(law).logsf(far)
    lasts = jnp.isfinite(here) & (here == beyond)
    return Tails(*tails_of(law, jnp.where(jnp.isposinf(t) & lasts, far[0], t)))


@broadcasts
def _pieces(
    stopping: Stopping, law: Distribution, earliest: jax.Array, latest: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The ends of stretches of time within which the progress has no jump or sudden fall, and its typical length."""
    jumps = jnp.stack([earliest, *map(as_float, law.support()), *atoms_of(law)])
    first_and_last = jax.lax.stop_gradient(jnp.stack([1 / stopping.units, stopping.last_cumhazard()]))
    falls = jax.lax.stop_gradient(law).inverse_cumhazard(first_and_last)
    falls = jnp.where(jnp.isfinite(falls), jnp.abs(falls), 0.0)
    typical = jnp.where(falls.max() > 0, falls.max(), 1.0)
    # A fixed cut on top of a jump would hide the jump's derivative.
    cuts = jnp.append(jumps, jnp.where((falls[:, None] == jumps).any(axis=1), 0.0, falls))
    cuts = jnp.sort(jnp.where(cuts >= latest, latest, confined(cuts, 0.0, math.inf)))
    return jnp.append(0.0, cuts), jnp.append(cuts, latest), typical


@lazy_filter_jit
def _exact(stopping: Stopping, law: Distribution, earliest: jax.Array, latest: jax.Array) -> Effort:
    """The duration and the time on test are integrals over time of the chance to run, and of the units on test."""
    starts, ends, typical = _pieces(stopping, law, earliest, latest)

    def area(start: jax.Array, end: jax.Array, of_units: jax.Array) -> jax.Array:
        held, empty = end <= earliest, start == end

        def height(t: jax.Array) -> jax.Array:
            unit = Tails(*tails_of(law, t))
            running, on_test = stopping.progress(unit)
            on_test = jnp.where(held, stopping.units * jnp.exp(unit.logsf), on_test)
            return jnp.where(of_units, on_test, jnp.where(held, 0.0, running))

        return integrate(height, jnp.where(empty, typical, start), jnp.where(empty, typical, end), scale=typical)

    jobs = (jnp.tile(starts, 2), jnp.tile(ends, 2), np.repeat([False, True], len(starts)))
    overrun, time_on_test = jax.lax.map(lambda job: area(*job), jobs).reshape(2, -1).sum(axis=1)
    unit = _tails_at(law, jnp.stack([earliest, latest]))
    early, late = stopping.failures(unit)
    failures = jnp.where(earliest > 0, stopping.units * jnp.exp(unit.logcdf[0]) + (late - early), late)
    # If some units never fail, the chance that the test never ends may be too small for the integrals to see.
    endless = jnp.where(jnp.isposinf(latest) & jnp.isfinite(unit.logsf[1]), jnp.inf, 0.0)
    return Effort(stopping.units, earliest + overrun + endless, failures, time_on_test + endless, jnp.zeros((4, 4)))


@lazy_filter_jit
def _failed_first(law: Distribution, withdrawal: Distribution) -> jax.Array:
    return withdrawal.expect(lambda t: jnp.exp(_tails_at(law, t).logcdf))


def _amounts(observed: PyTree) -> jax.Array:
    """The amounts of one run, from its samples. They are NaN if a failure has no exact time."""
    parts = jax.tree.leaves(observed, is_leaf=lambda part: isinstance(part, Sample))
    if not (samples := [part for part in parts if isinstance(part, Sample)]):
        raise TypeError(f"expected_effort needs a scheme that yields lifetimes, not {type(observed).__name__}")
    lower, upper, count, entry = (
        jnp.concatenate([jnp.ravel(getattr(sample, name)) for sample in samples])
        for name in ("lower", "upper", "count", "entry")
    )
    time = jnp.where(count > 0, jnp.maximum(lower, 0.0), 0.0)
    failed = lower == upper
    amounts = jnp.stack([count.sum(), time.max(), jnp.sum(count * failed), jnp.sum(count * time)])
    plain = (count == 0) | ((failed | jnp.isposinf(upper)) & (entry <= 0))
    return jnp.where(plain.all(), amounts, jnp.nan)


@lazy_filter_jit
@broadcasts
def _simulated(scheme: Scheme, law: Distribution | Sequence[Distribution], key: jax.Array, replicates: int) -> Effort:
    runs = batch(lambda index: _amounts(scheme.sample(jax.random.fold_in(key, index), law)))(np.arange(replicates))
    mean = runs.mean(axis=0)
    products = jnp.matmul((runs - mean).T, runs - mean, precision="highest")
    units, duration, failures, time_on_test = mean
    return Effort(units, duration, failures, time_on_test, products / replicates / (replicates - 1))


def expected_effort(
    scheme: Scheme,
    law: Distribution | Sequence[Distribution],
    *,
    key: jax.Array | None = None,
    replicates: int = 20_000,
) -> Effort:
    """The expected duration, failures and time on test of a scheme, for units that follow `law`, and so its cost.

    The duration is the integral over time of the chance that the test still runs, and the time on test that of the
    expected units on test. Every term is positive, so they are accurate for any size of test, and differentiable in
    the law and the design. They are inf where the test may never end, and NaN if the quadrature cannot resolve them.
    A negative life is a failure at time 0.

    | Scheme | How it is counted |
    |---|---|
    | `TypeI` | It lasts to its time even if all units fail. `HybridTypeI(units, units, time)` stops then. |
    | `Complete`, `TypeII`, hybrid, progressive, sequential | As run. Ties with the last failure are not counted. |
    | `RandomCensoring` | Until the last unit has failed or been withdrawn |
    | `RankedSets` | The measured units, run side by side, without those used only for ranking |
    | `Records` | As `k` units under minimal repair. Lower records are refused. |
    | `JointProgressive`, and your own | Simulated, without derivatives. Lives must be exact or right-censored. |

    Args:
        scheme: The test.
        law: A law with values, or for `JointProgressive` a list of them.
        key: For a scheme that is simulated. The default is `jax.random.key(0)`.
        replicates: The simulated runs. Their `stderr` means little if the duration has no finite variance.
    """
    if not isinstance(scheme, Scheme):
        raise TypeError(f"expected a scheme, such as TypeII(10, 3), not {scheme!r}")
    warn_if_float32()
    if (known := stopping_of(scheme)) is None:
        # The derivative along one run misses the changes in which unit fails first.
        scheme, law = refuse_derivative((scheme, law), "a simulated effort has no derivative")
        root = jax.random.key(0) if key is None else key
        effort = _simulated(scheme, law, root, whole_number("replicates", replicates, least=2))
        if not is_traced(effort) and np.isnan(effort.units):
            raise ValueError(
                f"{type(scheme).__name__} yields intervals or late entries, which do not tell its duration"
            )
        return effort
    law = check_law(law)
    stopping, earliest, latest = known
    if not isinstance(scheme, RandomCensoring):
        return _exact(stopping, law, earliest, latest)
    effort = _exact(stopping, CompetingRisks(law, scheme.law), earliest, latest)
    return eqx.tree_at(lambda effort: effort.failures, effort, scheme.units * _failed_first(law, scheme.law))
