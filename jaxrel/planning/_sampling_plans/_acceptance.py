"""Time-truncated acceptance plans: run some units for a set time, and accept the lot if few enough fail."""

import math
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.data.internal import check_law
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import Stretched, quantile_of, tails_of
from jaxrel.numerics import log_gammaincc
from jaxrel.numerics.internal import (
    Array,
    Module,
    Tails,
    as_float,
    broadcasts,
    epsilon,
    is_traced,
    lazy_filter_jit,
    lazy_jit,
)
from jaxrel.planning._sampling_plans._attributes import (
    COUNT,
    POSITIVE,
    PROBABILITY,
    UNITS,
    Rule,
    check_can_fail,
    checked,
    count_tails,
    explained,
    least_units,
    least_whole,
    most_units,
    unit_tails,
)

_MOST_ROUNDS = 2000


def _or_missing(name: str, rule: Rule) -> Any:
    """A field of a plan, which is NaN where there is none."""
    words, holds = rule
    return eqx.field(converter=lambda value: checked(name, value, (words, lambda x: holds(x) | (x != x))))


class AcceptancePlan(Module):
    """Run `units` for `time`, and accept the lot if at most `failures` of them fail.

    The fields broadcast, so one object holds a table of plans. They are floats, so that an infeasible plan can be NaN.
    A lot of quality `ratio` has lives that are `ratio` times those of the law.

    Args:
        units: The number put on test.
        failures: The most that may fail: fewer than `units`.
        time: The length of the test.

    >>> from jaxrel import Exponential
    >>> round(float(AcceptancePlan(units=10, failures=0, time=50.0).acceptance(Exponential(1000.0))), 6)
    0.606531
    """

    units: jax.Array = _or_missing("units", UNITS)
    failures: jax.Array = _or_missing("failures", COUNT)
    time: jax.Array = _or_missing("time", POSITIVE)

    def __check_init__(self) -> None:
        jnp.broadcast_shapes(self.units.shape, self.failures.shape, self.time.shape)
        check_can_fail(self.units, self.failures)

    def __repr__(self) -> str:
        def shown(value: Array) -> str:
            if isinstance(value, jax.core.Tracer):
                return repr(value)
            return np.array2string(np.asarray(value), separator=", ", formatter={"all": "{:.12g}".format})

        return f"AcceptancePlan(units={shown(self.units)}, failures={shown(self.failures)}, time={shown(self.time)})"

    @broadcasts
    def _outcomes(self, law: Distribution, ratio: ArrayLike) -> Tails:
        check_law(law)
        unit = Tails(*tails_of(law, self.time / checked("ratio", ratio, POSITIVE)))
        return count_tails(jnp.where(self.failures < self.units, self.units, jnp.nan), self.failures, unit)

    def acceptance(self, law: Distribution, ratio: ArrayLike = 1.0) -> jax.Array:
        """The operating characteristic, P(Binomial(units, F(time / ratio)) <= failures).

        For a lot that should be rejected, this is the consumer's risk.
        """
        return jnp.exp(self._outcomes(law, ratio).logcdf)

    def rejection(self, law: Distribution, ratio: ArrayLike = 1.0) -> jax.Array:
        """1 - `acceptance`, without the rounding. For a lot that should be accepted, this is the producer's risk."""
        return jnp.exp(self._outcomes(law, ratio).logsf)

    def least_ratio(self, law: Distribution, *, producer_risk: ArrayLike = 0.05) -> jax.Array:
        """The quality ratio at which `rejection` falls to `producer_risk`.

        It is time / ppf(p), where p is that quantile of Beta(failures + 1, units - failures).
        """
        check_law(law)
        risk = checked("producer_risk", producer_risk, PROBABILITY)
        life = life_at_risk(law, self.units, self.failures, risk)

        def cause(units: float, life: float) -> str:
            if math.isnan(units) or math.isnan(life):
                return "the plan or the law is NaN"
            return "so many units fail at or before time 0 that no longer life meets the producer's risk"

        return explained(self.time / jnp.where(life > 0, life, jnp.nan), cause, self.units, life)


@lazy_filter_jit
def life_at_risk(law: Distribution, units: jax.Array, failures: jax.Array, chance: jax.Array) -> jax.Array:
    """The time by which more than `failures` of `units` have failed, with this chance."""
    return quantile_of(law, *unit_tails(units, failures, chance))


@lazy_jit
def _poisson_units(most: jax.Array, unit: Tails, log_risk: jax.Array) -> jax.Array:
    most, log_risk, logcdf = jnp.broadcast_arrays(*jax.lax.stop_gradient((most, log_risk, unit.logcdf)))
    return least_whole(lambda units: log_gammaincc(most + 1, units * jnp.exp(logcdf)), log_risk, most + 1)


def _too_short(time: float, logcdf: float) -> str:
    if math.isnan(logcdf):
        return f"the law is NaN at time {time:g}"
    if logcdf == -math.inf:
        return f"no unit of the lot to be rejected can fail by time {time:g}, so test for longer"
    return (
        f"a unit fails by time {time:g} with probability {math.exp(logcdf):.3g}, so more than {most_units():.2g} "
        "units are needed: test for longer"
    )


def acceptance_plan(
    law: Distribution,
    time: ArrayLike,
    *,
    failures: ArrayLike = 0,
    confidence: ArrayLike = 0.9,
    method: Literal["binomial", "poisson"] = "binomial",
) -> AcceptancePlan:
    """The plan of fewest units that rejects a lot that follows `law` with probability `confidence` or more.

    That is the least units > failures with P(Binomial(units, F(time)) <= failures) <= 1 - confidence. "poisson" takes
    Poisson(units F(time)) instead, as many printed tables do. The arguments broadcast, so a table is one call. A single
    infeasible plan raises; in a table (with a warning) or under tracing its `units` is NaN. It is infeasible if no
    unit can fail by `time`, or if over 4.5e15 units are needed (8.4e6 in float32). A risk that equals its limit to 12
    digits counts as met.

    >>> from jaxrel import Weibull
    >>> acceptance_plan(Weibull(2.0, 1000.0), 500.0, failures=[0, 1, 2]).units.tolist()
    [10.0, 17.0, 23.0]
    """
    check_law(law)
    if method not in ("binomial", "poisson"):
        raise ValueError(f"method must be 'binomial' or 'poisson', not {method!r}")
    time, failures = checked("time", time, POSITIVE), checked("failures", failures, COUNT)
    log_risk = jnp.log1p(-checked("confidence", confidence, PROBABILITY))
    unit = Tails(*tails_of(law, time))
    units = (least_units if method == "binomial" else _poisson_units)(failures, unit, log_risk)
    return AcceptancePlan(explained(units, _too_short, time, unit.logcdf), failures, time)


@lazy_jit
def _two_point(good: Tails, bad: Tails, producer: jax.Array, consumer: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The least units and its failures, for the logs of the two risks.

    The consumer needs so many units for the failures allowed, and the producer so many failures for those units. Both
    needs only rise, so meeting each in turn never passes the least plan, although the feasible plans have gaps.
    """
    producer, consumer, *tails = jnp.broadcast_arrays(*jax.lax.stop_gradient((producer, consumer, *good, *bad)))
    good, bad = Tails(*tails[:2]), Tails(*tails[2:])

    def next_round(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        rounds, _, _, allowed = state
        units = least_units(allowed, bad, consumer)
        return (
            rounds + 1,
            units,
            allowed,
            least_whole(lambda most: count_tails(units, most, good).logsf, producer, allowed),
        )

    def unsettled(state: tuple[jax.Array, ...]) -> jax.Array:
        rounds, _, allowed, needed = state
        return (rounds < _MOST_ROUNDS) & (needed > allowed).any()

    none = jnp.where(good.logcdf - good.logsf < bad.logcdf - bad.logsf, 0.0, jnp.nan).astype(producer.dtype)
    first: tuple[jax.Array, ...] = (jnp.array(0), none, none - 1, none)
    _, units, allowed, needed = jax.lax.while_loop(unsettled, next_round, first)
    return jnp.where(needed == allowed, units, jnp.nan), jnp.where(needed == allowed, allowed, jnp.nan)


def _inseparable(time: float, good: float, bad: float) -> str:
    if not bad > math.log(epsilon()) + 4:
        return _too_short(time, bad)
    chances = f"by time {time:g} a good unit fails with probability {math.exp(good):.6g}, a bad one {math.exp(bad):.6g}"
    if not good < bad:
        return f"{chances}, so the good lot is no better: check their order, or choose another time"
    return f"{chances}, which are too alike to tell apart: choose another time, or lots that differ more"


def two_point_plan(
    good: Distribution,
    bad: Distribution,
    time: ArrayLike,
    *,
    producer_risk: ArrayLike = 0.05,
    consumer_risk: ArrayLike = 0.1,
) -> AcceptancePlan:
    """The plan of fewest units with `rejection(good) <= producer_risk` and `acceptance(bad) <= consumer_risk`.

    The laws need not be of one family. Broadcasting and infeasible plans are as in `acceptance_plan`. A plan is
    also infeasible if the good lot fails no less often by `time`, or is so like the bad one that 2,000 rounds of the
    search do not tell them apart.

    >>> from jaxrel import Exponential
    >>> two_point_plan(Exponential(3000.0), Exponential(1000.0), 200.0)
    AcceptancePlan(units=63, failures=7, time=200)
    """
    check_law(good)
    check_law(bad)
    time = checked("time", time, POSITIVE)
    producer = jnp.log(checked("producer_risk", producer_risk, PROBABILITY))
    consumer = jnp.log(checked("consumer_risk", consumer_risk, PROBABILITY))
    better, worse = (Tails(*tails_of(law, time)) for law in (good, bad))
    units, failures = _two_point(better, worse, producer, consumer)
    return AcceptancePlan(explained(units, _inseparable, time, better.logcdf, worse.logcdf), failures, time)


@lazy_filter_jit
def _own_life(law: Distribution, fraction: jax.Array | None) -> jax.Array:
    return law.mean() if fraction is None else law.ppf(fraction)


def scaled_to(
    law: Distribution, life: ArrayLike, *, on: Literal["mean", "median"] | ArrayLike = "mean"
) -> Distribution:
    """The law of k T, with k such that its mean, its median, or its quantile at the fraction failed `on` is `life`.

    This turns an assumed shape and a requirement into the law of a lot that just meets it. "90% survive 1,000 hours"
    is a B10 life:

    >>> from jaxrel import Weibull
    >>> round(float(scaled_to(Weibull(2.0, 1.0), 1000.0, on=0.1).sf(1000.0)), 9)
    0.9
    """
    check_law(law)
    name: str
    if isinstance(on, str):
        if on not in ("mean", "median"):
            raise ValueError(f"on must be 'mean', 'median' or a fraction failed, such as 0.1 for B10, not {on!r}")
        name, fraction = on, None if on == "mean" else as_float(0.5)
    else:
        name, fraction = "quantile", checked("on", on, PROBABILITY)
    own = _own_life(law, fraction)
    usable = POSITIVE[1](own)
    if not is_traced(own) and not np.all(usable):
        shown = np.asarray(own)[~np.asarray(usable)][0]
        raise ValueError(f"the {name} of this law is {shown:g}, which no scale turns into a life: choose another `on`")
    return Stretched(law, checked("life", life, POSITIVE) / jnp.where(usable, own, jnp.nan))
