"""Estimates and standard errors from independent paths."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.markov._simulation._path import Path, is_unfinished
from jaxrel.numerics.internal import is_traced, text_table

_MOST_DRIFT = 4  # standard errors


class Simulated(NamedTuple):
    """A measure of a `Simulation`.

    Attributes:
        value: The Monte Carlo estimate.
        stderr: Its standard error. It covers sampling only, and needs tens of failures among the paths.
    """

    value: jax.Array
    stderr: jax.Array


class Simulation(eqx.Module):
    """What `simulate` found. A measure is NaN where it would need more of some path than was simulated.

    Each measure is a `Simulated`, with a `value` and a `stderr`.

    Attributes:
        availability: At `times`.
        reliability: At `times`.
        mttf: The mean time to the first failure. NaN if any path was `unfailed`, and inf if one can never fail.
        restricted_mttf: The mean of the lesser of that time and the horizon, a lower bound of the MTTF.
        interval_availability: The share of [0, horizon] spent up.
        expected_failures: Of the system, in [0, horizon].
        expected_repairs: In [0, horizon]: of components in a ComponentSystem, and otherwise transitions from down to
            up.
        accumulated_reward: Over [0, horizon]. None without rewards.
        long_run_availability: The share of the time after the warm-up spent up.
        busy_fraction: The share of it in which some crew works. None for a state model without `busy`.
        failure_frequency: After the warm-up.
        repair_frequency: After the warm-up.
        mean_up_time: Up time per failure after the warm-up.
        mean_down_time: Down time per failure after the warm-up.
        reward: Per unit time after the warm-up. None without rewards.
        drift: Availability in the second half of the time after the warm-up, less that in the first half. Beyond
            four standard errors, `message` says so.
        first_failures: The time of each path's first failure, or inf if none was seen.
        unfailed: How many paths ended before their first failure.
        cut_off: How many paths were stopped by `max_events`.
        invalid: How many paths met a negative time, or a number that the model does not allow.
    """

    availability: Simulated
    reliability: Simulated
    mttf: Simulated
    restricted_mttf: Simulated
    interval_availability: Simulated
    expected_failures: Simulated
    expected_repairs: Simulated
    accumulated_reward: Simulated | None
    long_run_availability: Simulated
    busy_fraction: Simulated | None
    failure_frequency: Simulated
    repair_frequency: Simulated
    mean_up_time: Simulated
    mean_down_time: Simulated
    reward: Simulated | None
    drift: Simulated
    first_failures: jax.Array
    unfailed: jax.Array
    cut_off: jax.Array
    invalid: jax.Array

    @property
    def message(self) -> str:
        """In words, whatever limits the estimates of one simulation. It is empty if nothing was noticed."""
        total, notes = len(self.first_failures), []
        if self.invalid:
            notes.append(
                f"{self.invalid} of {total} paths met a negative time, a number that is not allowed or a rate above "
                "rate_bound, so every measure is NaN: truncate laws at 0, and check the rates"
            )
        elif self.cut_off:
            notes.append(
                f"{self.cut_off} of {total} paths reached max_events, so the measures that need the rest of them are "
                "NaN: raise max_events or shorten the horizon"
            )
        elif self.unfailed == total and jnp.isnan(self.mttf.value):
            notes.append(f"none of {total} paths failed, so mttf is NaN and a standard error of 0 means nothing")
        elif jnp.isnan(self.mttf.value):
            notes.append(f"{self.unfailed} of {total} paths had not failed by the horizon, so mttf is NaN")
        if abs(self.drift.value) > _MOST_DRIFT * self.drift.stderr:
            notes.append("availability still drifts after the warm-up, so the long-run measures have not settled")
        return "; ".join(notes)

    def __str__(self) -> str:
        if is_traced(self) or self.first_failures.ndim > 1:
            return repr(self)
        rows: list[tuple[str | float, ...]] = [("measure", "value", "stderr")]
        for field in dataclasses.fields(self):
            if isinstance(measure := getattr(self, field.name), Simulated):
                value, stderr = map(np.asarray, measure)
                rows += [
                    (f"{field.name}{list(at) or ''}", value.item(at), stderr.item(at)) for at in np.ndindex(value.shape)
                ]
        return f"{len(self.first_failures):,} paths\n{text_table(rows)}\n{self.message}".rstrip()


@jax.jit
def summarise(paths: Path, times: jax.Array, moments: jax.Array) -> Simulation:
    """Average the paths, which lie on the leading axis."""
    warm_up, _, horizon = moments
    cut_off, invalid = is_unfinished(paths, times, horizon), jnp.isnan(paths.reached)
    valid = ~invalid.any()
    complete = valid & ~cut_off.any() & jnp.isfinite(horizon)
    failed_at = jnp.where(paths.failed_at <= horizon, paths.failed_at, jnp.inf)
    failed = jnp.isfinite(failed_at)
    survives_to = jnp.where(failed, jnp.inf, paths.reached).min()  # every path's survival is known before this

    def mean(values: jax.Array, known: jax.Array = complete) -> Simulated:
        values = jnp.where(known, values.astype(horizon.dtype), jnp.nan)
        return Simulated(values.mean(0), values.std(0, ddof=1) / len(values) ** 0.5)

    def late(totals: jax.Array) -> jax.Array:
        return (totals[:, 2] - totals[:, 0]) / (horizon - warm_up)

    def per_failure(totals: jax.Array) -> Simulated:
        amount, failures = late(totals), late(paths.totals.failures)
        value = jnp.where(complete & (failures.sum() > 0), amount.sum() / failures.sum(), jnp.nan)
        return Simulated(value, mean(amount - value * failures).stderr / failures.mean())

    totals = paths.totals
    # A path that can no longer change state, and is up, proves that the MTTF is infinite.
    endless = valid & jnp.any(jnp.isinf(paths.reached) & jnp.isinf(paths.failed_at))
    mttf = mean(failed_at, valid & failed.all())
    return Simulation(
        availability=mean(paths.up_at, valid & (times < paths.reached.min())),
        reliability=mean(jax.vmap(lambda end: end > times)(paths.failed_at), valid & (times < survives_to)),
        mttf=Simulated(jnp.where(endless, jnp.inf, mttf.value), mttf.stderr),
        restricted_mttf=mean(jnp.minimum(failed_at, horizon), valid & (survives_to >= horizon)),
        interval_availability=mean(totals.up[:, 2] / horizon),
        expected_failures=mean(totals.failures[:, 2]),
        expected_repairs=mean(totals.repairs[:, 2]),
        accumulated_reward=mean(totals.reward[:, 2]),
        long_run_availability=mean(late(totals.up)),
        busy_fraction=mean(late(totals.busy)),
        failure_frequency=mean(late(totals.failures)),
        repair_frequency=mean(late(totals.repairs)),
        mean_up_time=per_failure(totals.up),
        mean_down_time=per_failure(totals.down),
        reward=mean(late(totals.reward)),
        drift=_drift(mean(-2 * jnp.diff(totals.down, 2)[:, 0] / (horizon - warm_up))),
        first_failures=jnp.where(invalid, jnp.nan, failed_at),
        unfailed=jnp.sum(~failed),
        cut_off=cut_off.sum(),
        invalid=invalid.sum(),
    )


def _drift(change: Simulated) -> Simulated:
    """Identical paths have no sampling error, and rounding must not then pass for a drift."""
    return Simulated(change.value, jnp.hypot(change.stderr, 1000 * jnp.finfo(change.value.dtype).eps))
