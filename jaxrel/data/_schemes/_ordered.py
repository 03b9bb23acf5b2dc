"""Schemes that yield a set number of ordered values, between which the cumulative hazard has exponential gaps."""

import abc
import math
from collections.abc import Callable
from types import ModuleType

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betainc, gammaincc

from jaxrel.data._sample import Column, Sample
from jaxrel.data._schemes._base import (
    Scheme,
    ascending,
    check_failures,
    checked_times,
    design_value,
    only,
    previous,
    size,
    sizes,
)
from jaxrel.data._schemes._information import check_law, information
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import quantile_of
from jaxrel.numerics import log1mexp
from jaxrel.numerics.internal import Array, Numbers, as_float, broadcasts, epsilon, is_traced, lazy_filter_jit

_TERMS = 20
_DOUBLINGS = 32


class Ordered(Scheme):
    """A scheme in which the gap in cumulative hazard before value j is exponential, independently of the others."""

    @abc.abstractmethod
    def stage_rates(self) -> jax.Array:
        """The rate of each gap in cumulative hazard, which in a life test is the number of units at risk."""

    @abc.abstractmethod
    def observed(self, times: Column, *, signed: bool = False) -> Sample:
        """The `Sample` of a run that gave these times. Leading axes are batch axes; `signed` allows negative values."""

    def _time_at(self, law: Distribution, cumhazard: jax.Array) -> jax.Array:
        return law.inverse_cumhazard(cumhazard)

    def _term(self, law: Distribution, t: jax.Array) -> jax.Array:
        return law.loghazard(t)

    def _at_risk(self, cumhazard: jax.Array) -> jax.Array:
        rates = self.stage_rates()
        return stage_densities(rates, cumhazard, jnp.eye(1, len(rates))).sum(axis=(1, 2))

    def _values(self, sample: Sample) -> jax.Array:
        """The times that `observed` would turn into this sample."""
        order = jnp.argsort(sample.lower)
        counts = jnp.where(sample.lower == sample.upper, sample.count, 0.0)[order].astype(int)
        return jnp.repeat(sample.lower[order], counts, total_repeat_length=len(self.stage_rates()))

    def draw(self, key: jax.Array, law: Distribution) -> jax.Array:
        """The times of one run, as `observed` takes them."""
        rates = self.stage_rates()
        return self._time_at(law, jnp.cumsum(jax.random.exponential(key, rates.shape) / rates))

    def sample(self, key: jax.Array, law: Distribution) -> Sample:
        return self.observed(self.draw(key, law), signed=True)

    @lazy_filter_jit
    def expected_information(self, law: Distribution) -> jax.Array:
        return information(law, lambda h, _: self._at_risk(h), term=self._term, time_at=self._time_at)

    def moments(
        self, law: Distribution, fn: Callable[[jax.Array], jax.Array] | None = None
    ) -> tuple[jax.Array, jax.Array]:
        """The means and the covariance matrix of the ordered times, or of an elementwise `fn` of them.

        Both are NaN if a variance is infinite, or if the quantiles of the law are not smooth enough to resolve them.
        The cost grows faster than the cube of the number of times, so it suits up to about 100.
        """
        check_law(law)
        if fn is None or isinstance(fn, eqx.Module):
            return _moments(self, law, jnp.asarray if fn is None else fn)
        # A new function each time, so that no value that `fn` closes over can go stale.
        return _moments(self, law, lambda t: fn(t))


@lazy_filter_jit
def _moments(scheme: Ordered, law: Distribution, fn: Callable[[jax.Array], jax.Array]) -> tuple[jax.Array, jax.Array]:
    return stage_moments(scheme.stage_rates(), lambda h: fn(scheme._time_at(law, h)))


def with_withdrawals(
    xp: ModuleType, failures: Array, withdrawals: Array, counts: Numbers, entry: Array | None = None
) -> Sample:
    """Rows of one failure each, then rows of `counts` units that were withdrawn."""
    time = xp.concatenate([failures, withdrawals], axis=-1)
    event = np.arange(time.shape[-1]) < failures.shape[-1]
    count = (jnp if is_traced(counts) else np).append(np.ones(failures.shape[-1]), counts)
    return Sample.from_times(time, event, count, entry, signed=True)


def at_risk_until_failure(units: int, failures: int, cumhazard: jax.Array) -> jax.Array:
    """The expected number on test: a unit is, if it lives and fewer than `failures` of the others have failed."""
    alive = jnp.exp(-cumhazard)
    if failures == units:
        return units * alive
    # The binomial tail has an infinite slope in its argument at 0 and 1, where it is flat in the cumulative hazard.
    inside = (alive > 0) & (alive < 1)
    running = betainc(float(units - failures), float(failures), jnp.where(inside, alive, 0.5))
    return units * alive * jnp.where(inside, running, 1.0)


class Complete(Ordered):
    """A test in which each of `units` runs until it fails."""

    units: int = size("units")

    def stage_rates(self) -> jax.Array:
        return as_float(np.arange(self.units, 0, -1))

    def _at_risk(self, cumhazard: jax.Array) -> jax.Array:
        return self.units * jnp.exp(-cumhazard)

    def observed(self, times: Column, *, signed: bool = False) -> Sample:
        return Sample.from_times(checked_times(times, self.units, signed)[1], signed=True)

    def sample(self, key: jax.Array, law: Distribution) -> Sample:
        return Sample.from_times(law.sample(key, (self.units,)), signed=True)


class TypeII(Ordered):
    """A test of `units` that stops at failure number `failures`.

    >>> TypeII(10, 3).observed([12.0, 30.0, 41.0])
    Sample(4 rows: 10 units, 3 failures)
    """

    units: int = size("units")
    failures: int = size("failures")

    def __check_init__(self) -> None:
        check_failures(self.units, self.failures)

    def stage_rates(self) -> jax.Array:
        return as_float(np.arange(self.units, self.units - self.failures, -1))

    def _at_risk(self, cumhazard: jax.Array) -> jax.Array:
        return at_risk_until_failure(self.units, self.failures, cumhazard)

    def observed(self, times: Column, *, signed: bool = False) -> Sample:
        xp, time = checked_times(times, self.failures, signed)
        return with_withdrawals(xp, time, time.max(axis=-1, keepdims=True), self.units - self.failures)


class _Progressive(Ordered):
    removals: tuple[int, ...] = sizes("removals", least=0)

    def _leaving(self) -> np.ndarray:
        """The units that leave at each failure, the failed one included."""
        return np.array(self.removals) + 1

    @property
    def units(self) -> int:
        """The number of units put on test."""
        return int(self._leaving().sum())

    def stage_rates(self) -> jax.Array:
        return as_float(np.cumsum(self._leaving()[::-1])[::-1])

    def observed(self, times: Column, *, signed: bool = False) -> Sample:
        xp, time = checked_times(times, len(self.removals), signed, ascending)
        return with_withdrawals(xp, time, time, self._leaving() - 1)


class ProgressiveTypeII(_Progressive):
    """At failure i, `removals[i]` survivors chosen at random are withdrawn. The last withdrawal empties the test.

    >>> ProgressiveTypeII([2, 0, 3]).observed([12.0, 30.0, 41.0])
    Sample(6 rows: 8 units, 3 failures)
    """


class ProgressiveFirstFailure(_Progressive):
    """Groups of `group_size` units. At failure i its own group is withdrawn, and `removals[i]` others at random."""

    group_size: int = size("group_size")

    def _leaving(self) -> np.ndarray:
        return self.group_size * super()._leaving()


class Records(Ordered):
    """The first k-records of an endless sequence: each new value of its k-th largest, or if `lower` smallest, term.

    The likelihood of the n = `records` values is S(r_n)^k times the product of the hazards f(r_i) / S(r_i), with F for
    S if `lower`. The rows of its `Sample` are factors of that product, not units.
    """

    records: int = size("records")
    k: int = size("k", default=1, kw_only=True)
    lower: bool = eqx.field(static=True, default=False, kw_only=True, converter=bool)

    def stage_rates(self) -> jax.Array:
        return as_float(np.full(self.records, self.k))

    def _at_risk(self, cumhazard: jax.Array) -> jax.Array:
        return self.k * gammaincc(float(self.records), self.k * cumhazard)

    def _time_at(self, law: Distribution, cumhazard: jax.Array) -> jax.Array:
        if self.lower:
            return quantile_of(law, -cumhazard, log1mexp(-cumhazard))
        return law.inverse_cumhazard(cumhazard)

    def _term(self, law: Distribution, t: jax.Array) -> jax.Array:
        return law.logpdf(t) - law.logcdf(t) if self.lower else law.loghazard(t)

    def _values(self, sample: Sample) -> jax.Array:
        return super()._values(sample)[:: -1 if self.lower else 1]

    def observed(self, times: Column, *, signed: bool = False) -> Sample:
        sign, rule = (-1, "lower records must fall") if self.lower else (1, "upper records must rise")
        xp, time = checked_times(
            times, self.records, signed, lambda xp, t: {rule: sign * t < previous(xp, sign * t, -np.inf)}
        )
        # Each record is a draw truncated at the one before, and k - 1 more terms are known to lie beyond the last.
        last, nothing = time[..., -1:], xp.full_like(time[..., -1:], -sign * np.inf)
        limit = xp.concatenate([previous(xp, time, -sign * np.inf), nothing], axis=-1)
        if not self.lower:
            return with_withdrawals(xp, time, last, self.k - 1, limit)
        ends = (xp.concatenate([time, end], axis=-1) for end in (-nothing, last))
        count = np.append(np.ones(self.records), self.k - 1)
        return only({"exact", "left"}, Sample.from_intervals(*ends, count, cutoff=limit, signed=True))  # type: ignore[misc]


class SequentialOrderStatistics(Ordered):
    """`units` components that share a load: after j failures each survivor has `loads[j]` times the hazard of the law.

    The system is observed for as many failures as there are loads. The total load (units - j) `loads[j]` is at least 1,
    so take as the law that of a component under the lightest load.
    """

    units: int = size("units")
    loads: jax.Array = design_value()

    def __check_init__(self) -> None:
        if self.loads.ndim != 1 or not self.loads.size:
            raise ValueError(f"loads must be a list with one factor for each failure, not of shape {self.loads.shape}")
        check_failures(self.units, len(self.loads))
        if not is_traced(self.loads):
            total = (self.units - np.arange(len(self.loads))) * np.asarray(self.loads)
            if not (np.isfinite(total) & (total >= 1)).all():
                raise ValueError(
                    f"each total load (units - j) loads[j] must be finite and at least 1, not {total}: take as the law "
                    "that of a component under the lightest load"
                )

    def stage_rates(self) -> jax.Array:
        return self.loads * (self.units - np.arange(len(self.loads)))

    def observed(self, times: Column, *, signed: bool = False) -> Sample:
        xp, time = checked_times(times, len(self.loads), signed, ascending)
        entry = previous(xp, time, -np.inf)
        return with_withdrawals(xp, time, time, self.stage_rates() - 1, xp.concatenate([entry, entry], axis=-1))


@broadcasts
def stage_densities(rates: jax.Array, at: jax.Array, start: jax.Array) -> jax.Array:
    """The density of the end of each stage at each point of `at`, for each row of `start`: (points, starts, stages).

    A row of `start` gives the chance to begin in each stage. The familiar sum of exponentials with alternating signs
    cancels, and fails for equal rates. Here every term is non-negative: a series covers the fraction of a step of the
    quickest stage, and repeated squares cover the whole steps.
    """
    quickest = jax.lax.stop_gradient(rates.max())
    leaves = rates / quickest

    def advance(chances: jax.Array, fraction: jax.Array) -> jax.Array:
        def horner(total: jax.Array, order: jax.Array) -> tuple[jax.Array, None]:
            moved = jnp.roll(total * leaves, 1, axis=-1).at[..., 0].set(0.0)
            return chances + fraction / order * (total * (1 - leaves) + moved), None

        return jnp.exp(-fraction) * jax.lax.scan(horner, chances, jnp.arange(_TERMS, 0, -1.0))[0]

    def double(state: tuple[jax.Array, ...], _: None) -> tuple[tuple[jax.Array, ...], None]:
        chances, power, steps = state
        chances = jnp.where(steps % 2 == 1, jnp.matmul(chances, power, precision="highest"), chances)
        return (chances, jnp.matmul(power, power, precision="highest"), steps // 2), None

    reached = (at * quickest < 2.0**_DOUBLINGS)[:, None, None]
    length = jnp.where(reached, at[:, None, None] * quickest, 0.0)
    steps = jax.lax.stop_gradient(jnp.floor(length))
    chances = advance(jnp.broadcast_to(start, (len(at), *start.shape)), length - steps)
    first: tuple[jax.Array, ...] = (chances, advance(jnp.eye(len(rates)), jnp.ones(())), steps)
    return jnp.where(reached, jax.lax.scan(double, first, length=_DOUBLINGS)[0][0] * rates, 0.0)


@broadcasts
def stage_moments(rates: jax.Array, fn: Callable[[jax.Array], jax.Array]) -> tuple[jax.Array, jax.Array]:
    """The means and the covariance of `fn` at the ends of the stages: NaN if they are infinite or unresolved.

    An adaptive rule nested for each pair would be far too slow, so all pairs share one double-exponential trapezoid
    rule, and its every other node gives the error.
    """
    count = len(rates)
    quickest, reach = jax.lax.stop_gradient((rates.max(), 2 * jnp.sum(1 / rates) + 300 / rates.min()))
    s = jnp.linspace(-3.6, jnp.log(quickest * reach), 2 * (50 + 12 * math.isqrt(count)) + 1)
    nodes = jnp.exp(s - jnp.exp(-s)) / quickest
    weights = (s[1] - s[0]) * nodes * (1 + jnp.exp(-s))
    masses = stage_densities(rates, nodes, jnp.eye(count)) * weights[:, None, None]
    centre = fn(jnp.sum(1 / rates) / 2)
    single, double = fn(nodes) - centre, fn(nodes[:, None] + nodes) - centre

    def moments(stride: int) -> tuple[jax.Array, jax.Array]:
        mass, values = stride * masses[::stride], single[::stride, None]
        means = jnp.sum(mass[:, 0] * values, axis=0)
        weighted = mass[:, 0] * (values - means)
        # What is added after stage i is independent of where stage i ended.
        onward = jnp.pad(mass[:, 1:], ((0, 0), (0, 1), (0, 0)))
        upper = jnp.einsum("ai,ab,bij->ij", weighted, double[::stride, ::stride], onward, precision="highest")
        return means, upper + upper.T + jnp.diag(jnp.sum(weighted * (values - means), axis=0))

    (means, covariance), (_, rough) = moments(1), moments(2)
    deviation = jnp.sqrt(jnp.diagonal(covariance))
    # Halving the step of this rule squares its error.
    resolved = (jnp.abs(covariance - rough) <= epsilon() ** 0.25 * jnp.outer(deviation, deviation)).all()
    return jnp.where(resolved, means + centre, jnp.nan), jnp.where(resolved, covariance, jnp.nan)
