"""Step-stress tests as schemes, and the expected information of a unit under any steps."""

from collections.abc import Iterable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.data import Scheme, TypeI
from jaxrel.data.internal import censor, irregular_parameters, slopes
from jaxrel.distributions import Distribution
from jaxrel.numerics import integrate
from jaxrel.numerics.internal import (
    Constraint,
    as_float,
    check_range,
    interior,
    is_traced,
    lazy_filter_jit,
    sandwich,
    whole_number,
)
from jaxrel.regression._accelerated._data import StepStressSample, stacked_profiles
from jaxrel.regression._accelerated._life import StressProfile, exposure
from jaxrel.regression._accelerated._models import LifeStress
from jaxrel.regression._covariates._conditional import ConditionalModel, CovariateScheme
from jaxrel.regression._covariates._sample import Setting

_NONE_LEFT = 700.0  # a cumulative hazard that no unit outlives


class StepStressScheme(Scheme):
    """A step-stress test, to simulate a `StepStress` model and give its expected information.

    Args:
        units: The number on each profile: one for all, or a list.
        profiles: One `StressProfile`, or a list.
        time: When the test is stopped. By default it runs until all have failed.
        withdrawn: The probability that a survivor is taken off test at each change.
    """

    units: tuple[int, ...] = eqx.field(static=True)
    profiles: tuple[StressProfile, ...]
    time: jax.Array
    withdrawn: jax.Array

    def __init__(
        self,
        units: int | Sequence[int],
        profiles: StressProfile | Sequence[StressProfile],
        *,
        time: ArrayLike = np.inf,
        withdrawn: ArrayLike = 0.0,
    ) -> None:
        self.profiles = (profiles,) if isinstance(profiles, StressProfile) else tuple(profiles)
        stacked_profiles(self.profiles)
        counts = list(units) if isinstance(units, Iterable) and np.ndim(units) else [units] * len(self.profiles)
        if len(counts) != len(self.profiles):
            raise ValueError(f"there are {len(self.profiles)} profiles, but {len(counts)} numbers of units")
        self.units = tuple(whole_number("units", count) for count in counts)
        self.time, self.withdrawn = checked_ending(time, withdrawn)

    def sample(self, key: jax.Array, law: LifeStress) -> StepStressSample:
        check_model(law)
        lives, limits = [], []
        for index, (units, profile) in enumerate(zip(self.units, self.profiles, strict=True)):
            life_key, withdrawal_key = jax.random.split(jax.random.fold_in(key, index))
            leaves = jax.random.bernoulli(withdrawal_key, self.withdrawn, (units, len(profile.changes)))
            limits.append(jnp.where(leaves, profile.changes, jnp.inf).min(axis=1, initial=jnp.inf))
            lives.append(law.under(profile).sample(life_key, (units,)))
        sample = censor(jnp.concatenate(lives), jnp.minimum(jnp.concatenate(limits), self.time))
        complete = [StressProfile(law._completed(profile.levels), profile.changes) for profile in self.profiles]
        return StepStressSample.from_sample(sample, complete, on=np.repeat(np.arange(len(self.units)), self.units))

    def expected_information(self, law: LifeStress) -> jax.Array:
        check_model(law)
        levels, changes = stacked_profiles(self.profiles)
        law._completed(levels)
        return _total_information(self, law, levels, changes)


@lazy_filter_jit
def _total_information(design: StepStressScheme, model: LifeStress, levels: Setting, changes: jax.Array) -> jax.Array:
    def one(levels: Setting, changes: jax.Array) -> jax.Array:
        return unit_information(model, model._completed(levels), changes, design.time, design.withdrawn)[0]

    return jnp.sum(as_float(design.units)[:, None, None] * jax.vmap(one)(levels, changes), axis=0)


def check_model(model: object) -> LifeStress:
    if not isinstance(model, LifeStress):
        raise TypeError(f"expected a LifeStress or StepStress model with values, not {model!r}")
    return model


def checked_ending(time: ArrayLike, withdrawn: ArrayLike) -> tuple[jax.Array, jax.Array]:
    if np.ndim(time) or np.ndim(withdrawn):
        raise ValueError("time and withdrawn must be single numbers")
    if not is_traced(time) and not np.greater(time, 0):
        raise ValueError(f"the time of a test must be positive, or inf to run until all have failed, not {time}")
    check_range("withdrawn", withdrawn, Constraint(0.0, 1.0, closed=True))
    return as_float(time), as_float(withdrawn)


def setting_information(model: ConditionalModel, setting: Setting, time: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The expected information from one unit at a constant setting, and its probability of failing by `time`."""
    if isinstance(model, LifeStress):
        information, failing = unit_information(model, setting, jnp.zeros(0), time, as_float(0.0))
        return information, failing[0]
    test = CovariateScheme(TypeI(1, time), {name: as_float(level)[None] for name, level in setting.items()})
    return test.expected_information(model), model.at(setting).cdf(time)


@interior()
def unit_information(
    model: LifeStress, levels: Setting, changes: jax.Array, time: jax.Array, withdrawn: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The expected information from one unit on a profile, and its probability of failing in each step.

    The information is the mean of s s' over failures, for the gradient s of log h(t) = log h0(z(t)) + log factor.
    In each step s is a fixed combination of three functions of the exposure z, so the levels and the changes enter the
    integrals only through their ends.
    """
    law, edges = model.law, jnp.concatenate([jnp.zeros(1), jnp.minimum(changes, time), time[None]])
    steps = len(edges) - 1

    def log_factors(model: LifeStress) -> jax.Array:
        return jnp.broadcast_to(model._log_factor(levels), (steps,))

    def ages(model: LifeStress) -> jax.Array:
        return exposure(jnp.exp(log_factors(model)), changes, edges)[0]

    age, rate_slopes = ages(model), slopes(log_factors, model)
    ended = jnp.isinf(age)
    cumhazard = jnp.where(ended, _NONE_LEFT, law.cumhazard(jnp.where(ended, 1.0, age)[1:])[jnp.arange(-1, steps)])
    cumhazard = jnp.where(cumhazard < _NONE_LEFT, cumhazard, _NONE_LEFT).at[0].set(0.0)
    begun = jnp.where(ended, 0.0, age)[:-1]
    anchor = jax.lax.stop_gradient(begun)
    moments = jax.vmap(_moments, (None, 0, 0, 0))(law, anchor, cumhazard[:-1], cumhazard[1:])

    lag = (begun[:, None] * rate_slopes - slopes(ages, model)[:-1]) / jnp.where(anchor > 0, anchor, 1.0)[:, None]
    own = jnp.broadcast_to(jnp.eye(lag.shape[1], moments.shape[-1] - 2), (*lag.shape, moments.shape[-1] - 2))
    combinations = jnp.concatenate([own, (rate_slopes - lag)[..., None], lag[..., None]], axis=-1)
    staying = jnp.cumulative_prod(jnp.full(steps - 1, 1 - withdrawn), include_initial=True)
    information = jnp.sum(staying[:, None, None] * jax.vmap(sandwich)(combinations, moments), axis=0)
    failing = staying * jnp.exp(-cumhazard[:-1]) * -jnp.expm1(-jnp.diff(cumhazard))
    return jnp.where(irregular_parameters(law).any(), jnp.nan, information), failing


@interior()
def _moments(law: Distribution, anchor: jax.Array, start: jax.Array, end: jax.Array) -> jax.Array:
    """The integral of v v' exp(-H) over cumulative hazards H, exact in its first two derivatives in the ends.

    v holds the gradient of log h0 in the law, 1 + z b and 1 + (z - anchor) b, where b is the slope of log h0 in z.
    Unlike b itself the last two are never mere rounding, which no quadrature could resolve.
    """

    def scores(cumhazard: jax.Array) -> jax.Array:
        age = law.inverse_cumhazard(cumhazard)
        stretch = jax.jvp(law.loghazard, (age,), (age,))[1]
        since = 1 - anchor / jnp.where(anchor > 0, age, 1.0)
        timing = jnp.stack([1 + stretch, 1 + since * stretch], axis=-1)
        both = jnp.concatenate([slopes(lambda law: law.loghazard(age), law), timing], axis=-1)
        return both * jnp.exp(-cumhazard / 2)[..., None]

    ends = jnp.stack([start, end])
    held = jax.lax.stop_gradient(ends)
    size = jax.eval_shape(scores, ends).shape[-1]

    def entry(row: jax.Array, column: jax.Array) -> jax.Array:
        def integrand(cumhazard: jax.Array) -> jax.Array:
            values = scores(cumhazard)
            return values[..., row] * values[..., column]

        return integrate(integrand, held[0], jnp.where((held[1] < _NONE_LEFT) | (held[0] == held[1]), held[1], jnp.inf))

    rows, columns = np.triu_indices(size)
    values = jax.vmap(entry)(jnp.asarray(rows), jnp.asarray(columns))
    matrix = jnp.zeros((size, size)).at[rows, columns].set(values).at[columns, rows].set(values)
    # A midpoint rule over the change in each end is 0 in value, and spares the quadrature from being differentiated.
    moves = (held > 0) & (held < _NONE_LEFT)
    edge = scores(jnp.where(moves, (ends + held) / 2, 1.0))
    change = jnp.where(moves, ends - held, 0.0) * jnp.array([-1.0, 1.0])
    return matrix + jnp.sum(change[:, None, None] * edge[:, :, None] * edge[:, None, :], axis=0)
