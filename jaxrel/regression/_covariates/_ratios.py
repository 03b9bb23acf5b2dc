"""Covariates that multiply time, or the hazard, of any law."""

import abc
from collections import OrderedDict
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel import distributions as laws
from jaxrel.distributions import CompetingRisks, Distribution, Exponential, Exponentiated, Rayleigh, Weibull
from jaxrel.distributions.internal import Counted, Stretched, continuous_of, location_spread_of, tails_of, whole_line
from jaxrel.numerics.internal import Numbers, as_float, evaluate_where, replaced, suggest
from jaxrel.regression._covariates._conditional import Law, law_of
from jaxrel.regression._covariates._linear import (
    INTERCEPT,
    Coefficients,
    LinearModel,
    Terms,
    can_guess,
    coefficients_of,
    predict,
    reference_of,
    slopes_of,
    without,
)
from jaxrel.regression._covariates._sample import CovariateSample, Setting, settings_of

_WEIBULLS = (Exponential, Rayleigh, Weibull)  # the only laws in which a time ratio is also a hazard ratio
_SCALED = (laws.LogLogistic, laws.Gamma, laws.HalfNormal, laws.Maxwell, laws.BirnbaumSaunders)
_HAZARD_FACTORS: dict[type, str] = {laws.Gompertz: "shape", laws.Lomax: "shape", laws.BurrXII: "power"}
# The parameter that a change in the unit of time moves: a scale, or a location of log time.
TIME_PARAMETERS: dict[type, str] = {
    **dict.fromkeys((*_WEIBULLS, *_SCALED, *_HAZARD_FACTORS), "scale"),
    **dict.fromkeys((laws.LogNormal, laws.GeneralizedGamma), "mu"),
}


class HazardMultiple(Exponentiated):
    """S(t) = S0(t)^power: the hazard is multiplied by `power` at every age."""

    def _mirrored(self) -> bool:
        return True

    @whole_line
    def loghazard(self, t: ArrayLike) -> jax.Array:
        return super().loghazard(t) if self._atoms() else jnp.log(self.power) + self.law.loghazard(t)

    def _log_density(self, t: jax.Array) -> jax.Array:
        if self._atoms():
            return super()._log_density(t)

        # The density of the inner law would cancel against its survival where the power is small.
        def by_hazard(law: HazardMultiple, t: jax.Array) -> jax.Array:
            return law.loghazard(t) + law.power * tails_of(law.law, t)[1]

        logsf = tails_of(self.law, t)[1]
        return jnp.where(jnp.isneginf(logsf), -jnp.inf, evaluate_where(~jnp.isneginf(logsf), by_hazard, self, t))


Effect = type[Stretched] | type[HazardMultiple]


def on_each_cause(effect: Effect, law: Distribution, factor: jax.Array) -> Distribution:
    """`effect(law, factor)`, applied within competing risks so that they keep their causes, and before rounding."""
    if isinstance(law, Counted):
        return laws.Discrete(on_each_cause(effect, continuous_of(law), factor))
    if isinstance(law, CompetingRisks):
        return CompetingRisks(*(effect(part, factor) for part in law.components))
    return effect(law, factor)


class _RatioModel(LinearModel):
    """One predictor acts on the whole law.

    Where the family holds the result, an intercept replaces the parameter that would absorb it. That keeps a
    covariate far from 0, such as a calendar year, from overflowing the baseline.
    """

    law: Distribution
    coefficients: Coefficients
    reference: dict[str, jax.Array] = eqx.field(metadata={"constraint": None})

    _absorbing: ClassVar[dict[type, str]]
    _effect: ClassVar[Effect]

    def __init__(self, law: Law, covariates: Terms, *, reference: Setting | None = None) -> None:
        self.law, self.coefficients = self._parts(law_of(law), covariates)
        self.reference = reference_of(self.covariate_names, reference)

    @staticmethod
    @abc.abstractmethod
    def _intercept(law: Distribution) -> jax.Array:
        """The value of the predictor that gives this member of a family that absorbs it."""

    @abc.abstractmethod
    def _absorbed(self, predictor: jax.Array) -> jax.Array:
        """The value of the parameter that absorbs the predictor."""

    @classmethod
    def _parts(cls, law: Distribution, terms: Terms, shift: ArrayLike = 0.0) -> tuple[Distribution, Coefficients]:
        if name := cls._absorbing.get(type(law)):
            return without(law, [name]), coefficients_of(terms, cls._intercept(law) + shift)
        return law, coefficients_of(terms)

    def at(self, covariates: Setting | None = None, /, **named: Numbers) -> Distribution:
        return self._law_with(predict(self.coefficients, self._offsets(covariates, named)))

    def _law_with(self, predictor: jax.Array) -> Distribution:
        if name := self._absorbing.get(type(self.law)):
            return replaced(self.law, **{name: self._absorbed(predictor)})
        return on_each_cause(self._effect, self.law, jnp.exp(predictor))

    def _predictors(self) -> list[tuple[Coefficients, bool]]:
        return [(self.coefficients, True)]

    def initial_guess(self, data: CovariateSample) -> Self:
        if (
            self._effect is Stretched
            and isinstance(self.law, laws.PiecewiseExponential)
            and "exact" in data.sample.features
        ):
            raise ValueError(
                "stretching time carries exact failures across the breaks of a PiecewiseExponential, so the likelihood "
                "jumps and has no regular maximum: use ProportionalHazards, or a SplineHazard"
            )
        if not can_guess(self.law):
            return self
        absorbs = INTERCEPT in self.coefficients
        law = self._law_with(self.coefficients[INTERCEPT]) if absorbs else self.law
        by_time = self._effect is Stretched or type(law) in _WEIBULLS
        names = self.covariate_names if by_time else ()
        slopes, law, shift = self._rough_fit(law, data, names, logarithmic=True, centred=absorbs)
        gain = -_weibull_shape(law) if by_time and self._effect is HazardMultiple else 1.0
        terms = {name: gain * slopes.get(name, 0.0) for name in self.covariate_names}
        law, coefficients = self._parts(law, terms, gain * shift)
        return replaced(self, law=law, coefficients=coefficients)

    def _ratios(self, gain: ArrayLike, steps: Setting) -> dict[str, jax.Array]:
        for name in steps.keys() - set(self.covariate_names):
            raise ValueError(f"the model has no covariate {name!r}: {suggest(name, self.covariate_names)}")
        steps = settings_of(self.covariate_names, dict.fromkeys(self.covariate_names, 1.0), steps)
        return OrderedDict((name, jnp.exp(gain * b * steps[name])) for name, b in slopes_of(self.coefficients).items())

    def time_ratios(self, **steps: Numbers) -> dict[str, jax.Array]:
        """The factor on every quantile of life when each covariate rises by 1, or by the step given under its name.

        It is exp(b step) under accelerated time. Under proportional hazards it is exp(-b step / shape) for the
        Weibull, exponential and Rayleigh, and a ValueError for other laws.
        """
        return self._ratios(1.0 if self._effect is Stretched else -1 / _weibull_shape(self.law), steps)

    def hazard_ratios(self, **steps: Numbers) -> dict[str, jax.Array]:
        """The factor on the hazard at every age when each covariate rises by 1, or by the step given under its name.

        It is exp(b step) under proportional hazards. Under accelerated time it is exp(-b step shape) for the Weibull,
        exponential and Rayleigh, and a ValueError for other laws.
        """
        return self._ratios(1.0 if self._effect is HazardMultiple else -_weibull_shape(self.law), steps)


class AcceleratedFailureTime(_RatioModel):
    """Covariates stretch time: S(t | x) = S0(t exp(-eta)), with eta = sum_j b_j (x_j - reference_j).

    As in R's `survreg`, log(scale) = intercept + eta for the exponential, Weibull, Rayleigh, log-logistic, gamma,
    half-normal, Maxwell, Birnbaum-Saunders, Gompertz, Lomax and Burr XII, and mu = intercept + eta for the lognormal
    and generalised gamma. Any other law is itself the baseline S0, and there is no intercept.

    Args:
        law: A family, or a law whose values give the baseline. The fit of a combinator starts from its values.
        covariates: A list of names, or a dict of their coefficients b.
        reference: The setting of the baseline: 0 for a covariate that is not named.

    Attributes:
        coefficients: The intercept, if there is one, and b by the name of its covariate.

    >>> model = AcceleratedFailureTime(Weibull(2.0, 1000.0), {"volts": -0.1})
    >>> list(model.params), model.at(volts=10)
    (['law.shape', 'coefficients.intercept', 'coefficients.volts'], Weibull(shape=2, scale=367.879))
    """

    _absorbing: ClassVar[dict[type, str]] = TIME_PARAMETERS
    _effect: ClassVar[Effect] = Stretched

    @staticmethod
    def _intercept(law: Distribution) -> jax.Array:
        return law.params["mu"] if TIME_PARAMETERS[type(law)] == "mu" else jnp.log(law.params["scale"])

    def _absorbed(self, predictor: jax.Array) -> jax.Array:
        return predictor if TIME_PARAMETERS[type(self.law)] == "mu" else jnp.exp(predictor)


class ProportionalHazards(_RatioModel):
    """Covariates multiply the hazard: h(t | x) = h0(t) exp(eta), with eta = sum_j b_j (x_j - reference_j).

    For the Weibull, exponential and Rayleigh, the cumulative hazard at t = 1 is exp(intercept + eta). So is the `shape`
    of a Gompertz or Lomax, and the `power` of a Burr XII. Any other law is itself the baseline, with no intercept.
    Where the family lacks the multiples of its hazard, `reference` is part of the model, so put it among the data.

    Args:
        law: A family, or a law whose values give the baseline. The fit of a combinator starts from its values.
        covariates: A list of names, or a dict of their coefficients b.
        reference: The setting of the baseline: 0 for a covariate that is not named.

    Attributes:
        coefficients: The intercept, if there is one, and b by the name of its covariate.

    >>> model = ProportionalHazards(Weibull(2.0, 1000.0), {"coated": -0.5})
    >>> round(float(model.at(coated=1).hazard(70.0) / model.at(coated=0).hazard(70.0)), 6)
    0.606531
    """

    _absorbing: ClassVar[dict[type, str]] = dict.fromkeys(_WEIBULLS, "scale") | _HAZARD_FACTORS
    _effect: ClassVar[Effect] = HazardMultiple

    @staticmethod
    def _intercept(law: Distribution) -> jax.Array:
        if not isinstance(law, _WEIBULLS):
            return jnp.log(law.params[_HAZARD_FACTORS[type(law)]])
        location, spread = location_spread_of(law)
        return -location / spread

    def _absorbed(self, predictor: jax.Array) -> jax.Array:
        if type(self.law) not in _WEIBULLS:
            return jnp.exp(predictor)
        location, spread = location_spread_of(replaced(self.law, scale=jnp.ones_like(predictor)))
        return jnp.exp(-predictor * spread - location)


def _weibull_shape(law: Distribution) -> jax.Array:
    if not isinstance(law, _WEIBULLS) or type(law) not in _WEIBULLS:  # a subclass may have another form
        raise ValueError(
            f"only a Weibull law has both a constant time ratio and a constant hazard ratio, and this is a "
            f"{type(law).__name__}: compare model.at(...) at two settings, for one age or one quantile"
        )
    return law.shape if isinstance(law, Weibull) else 1 / as_float(location_spread_of(law)[1])
