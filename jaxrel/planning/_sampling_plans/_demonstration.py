"""Demonstration tests: what it takes to show a reliability or an MTBF, and what a finished test has shown."""

import math
from typing import Literal

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel.data.internal import check_law
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import quantile_of
from jaxrel.numerics import inverse_log_gammainc
from jaxrel.numerics.internal import Tails, lazy_filter_jit, lazy_jit
from jaxrel.planning._sampling_plans._acceptance import life_at_risk
from jaxrel.planning._sampling_plans._attributes import (
    COUNT,
    POSITIVE,
    PROBABILITY,
    UNITS,
    check_can_fail,
    checked,
    explained,
    least_units,
    most_units,
    unit_tails,
)


def demonstration_units(reliability: ArrayLike, *, failures: ArrayLike = 0, confidence: ArrayLike = 0.9) -> jax.Array:
    """The fewest units that show `reliability`, if each runs one mission and at most `failures` fail, for any law.

    With no failures this is the success run, log(1 - confidence) / log(reliability) rounded up. For a test that is
    longer or shorter than the mission, give `acceptance_plan` a law from `scaled_to`.

    >>> demonstration_units(0.9, failures=[0, 1, 2]).tolist()
    [22.0, 38.0, 52.0]
    """
    reliability = checked("reliability", reliability, PROBABILITY)
    log_risk = jnp.log1p(-checked("confidence", confidence, PROBABILITY))
    unit = Tails(jnp.log1p(-reliability), jnp.log(reliability))
    units = least_units(checked("failures", failures, COUNT), unit, log_risk)
    return explained(units, lambda: f"so high a reliability needs more than {most_units():.2g} units")


def _checked_test(
    units: ArrayLike, failures: ArrayLike, confidence: ArrayLike
) -> tuple[jax.Array, jax.Array, jax.Array]:
    units, failures = checked("units", units, UNITS), checked("failures", failures, COUNT)
    return units, failures, checked("confidence", confidence, PROBABILITY)


def demonstration_time(
    law: Distribution, units: ArrayLike, *, failures: ArrayLike = 0, confidence: ArrayLike = 0.9
) -> jax.Array:
    """The least time that `units` must run, with at most `failures`, to show that they are better than `law`.

    It is ppf(p), where p is the `confidence` quantile of Beta(failures + 1, units - failures): `acceptance_plan` solved
    for the time.

    >>> from jaxrel import Exponential
    >>> round(float(demonstration_time(Exponential(1000.0), 10)), 4)
    230.2585
    """
    check_law(law)
    units, failures, confidence = _checked_test(units, failures, confidence)
    check_can_fail(units, failures)
    time = life_at_risk(law, units, failures, confidence)

    def cause(time: float) -> str:
        if time == math.inf:
            return "so many units of this law never fail that no time is long enough: test more units"
        return "the law is NaN" if math.isnan(time) else "so many units of this law fail by time 0 that no test is run"

    return explained(jnp.where(POSITIVE[1](time), time, jnp.nan), cause, time)


@lazy_filter_jit
def _reliability_at(law: Distribution, unit: Tails, share: jax.Array) -> jax.Array:
    life = quantile_of(law, *unit)
    return jnp.where(POSITIVE[1](life), law.sf(life * share), jnp.nan)


def demonstrated_reliability(
    units: ArrayLike,
    *,
    failures: ArrayLike = 0,
    confidence: ArrayLike = 0.9,
    law: Distribution | None = None,
    time: ArrayLike | None = None,
    mission: ArrayLike | None = None,
) -> jax.Array:
    """The exact (Clopper-Pearson) lower confidence bound on reliability, after `failures` among `units`.

    It is 1 - p, where p is the `confidence` quantile of Beta(failures + 1, units - failures), and 0 if all failed.
    With a `law`, whose scale is ignored, a test of length `time` is carried to another `mission`:
    S(ppf(p) mission / time).

    >>> round(float(demonstrated_reliability(22)), 6)
    0.900628
    """
    units, failures, confidence = _checked_test(units, failures, confidence)
    checked("units - failures", units - failures, ("at least 0, since a unit fails only once", lambda left: left >= 0))
    all_failed = failures == units
    unit = unit_tails(units, jnp.where(all_failed, 0.0, failures), confidence)
    if law is None and time is None and mission is None:
        return jnp.where(all_failed, 0.0, jnp.exp(unit.logsf))
    if law is None or time is None or mission is None:
        raise ValueError("carrying a test to another mission needs all of law, time and mission")
    check_law(law)
    share = checked("mission", mission, POSITIVE) / checked("time", time, POSITIVE)
    bound = jnp.where(all_failed, 0.0, _reliability_at(law, unit, share))
    return explained(bound, lambda: "no scale of this law gives the bound on the fraction failed in the test")


@lazy_jit
def _mean_failures(shape: jax.Array, confidence: jax.Array) -> jax.Array:
    """Half the chi-square quantile with 2 `shape` degrees of freedom."""
    return inverse_log_gammainc(shape, jnp.log1p(-confidence), upper=True)


def demonstration_time_on_test(mtbf: ArrayLike, *, failures: ArrayLike = 0, confidence: ArrayLike = 0.9) -> jax.Array:
    """The total time on test that shows `mtbf` with at most `failures`, at a constant failure rate.

    It is mtbf / 2 times the `confidence` quantile of chi-square with 2 failures + 2 degrees of freedom. Failed units
    are repaired or replaced, and the time may be shared among any number of them.

    >>> round(float(demonstration_time_on_test(1000.0, failures=2)), 2)
    5322.32
    """
    factor = _mean_failures(checked("failures", failures, COUNT) + 1, checked("confidence", confidence, PROBABILITY))
    return checked("mtbf", mtbf, POSITIVE) * factor


def demonstrated_mtbf(
    time_on_test: ArrayLike,
    *,
    failures: ArrayLike = 0,
    confidence: ArrayLike = 0.9,
    stopped: Literal["time", "failure"] = "time",
) -> jax.Array:
    """The lower confidence bound on the MTBF at a constant failure rate: 2 time_on_test over a chi-square quantile.

    The degrees of freedom are 2 failures + 2 if the test was `stopped` at a set time, and 2 failures if at a failure.

    >>> round(float(demonstrated_mtbf(5322.32, failures=2)), 2)
    1000.0
    """
    if stopped not in ("time", "failure"):
        raise ValueError(f"stopped must be 'time' or 'failure', not {stopped!r}")
    if stopped == "time":
        shape = checked("failures", failures, COUNT) + 1
    else:
        shape = checked("failures, in a test that stopped at one,", failures, UNITS)
    factor = _mean_failures(shape, checked("confidence", confidence, PROBABILITY))
    return checked("time_on_test", time_on_test, POSITIVE) / factor
