"""What the models with linear predictors share."""

import abc
from collections import OrderedDict
from collections.abc import Mapping, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.data.internal import retimed
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import Combinator, lifetimes, short_text
from jaxrel.inference import Status
from jaxrel.inference.internal import guess, has_guess
from jaxrel.numerics.internal import as_float, epsilon, is_traced, parameters_of, quick_log
from jaxrel.regression._covariates._conditional import ConditionalModel
from jaxrel.regression._covariates._identification import (
    Standardised,
    check_columns,
    check_separation,
    separate_together,
    separates,
)
from jaxrel.regression._covariates._sample import CovariateSample, Setting, settings_of

INTERCEPT = "intercept"
# How far a reference may lie from the data, in standard deviations: for a law that is itself the baseline, and, as a
# power of the precision, for an intercept, which rounding then cannot tell from the slope.
_FURTHEST_BASELINE, _FURTHEST_INTERCEPT = 100.0, -0.3
Terms = str | Sequence[str] | Mapping[str, ArrayLike]  # names, or coefficients by name
Coefficients = dict[str, jax.Array]


class LinearModel(ConditionalModel):
    """A law, less the parameters that predictors replace, and the setting from which the covariates are measured."""

    law: eqx.AbstractVar[Distribution]
    reference: eqx.AbstractVar[dict[str, jax.Array]]

    @abc.abstractmethod
    def _predictors(self) -> list[tuple[Coefficients, bool]]:
        """The coefficients of each predictor, and whether it moves the whole law earlier or later."""

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """The covariates that `at` needs."""
        return tuple(dict.fromkeys(name for terms, _ in self._predictors() for name in slopes_of(terms)))

    def __repr__(self) -> str:
        shown = (f"{name}={short_text(value)}" for name, value in self.params.items())
        return f"{type(self).__name__}({type(self.law).__name__}, {', '.join(shown)})"

    def _offsets(self, covariates: Setting | None, named: Setting) -> dict[str, jax.Array]:
        settings = settings_of(self.covariate_names, covariates, named)
        return {name: value - self.reference[name] for name, value in settings.items()}

    def _covariates_among(self, columns: Sequence[str]) -> Sequence[str]:
        return self.covariate_names

    def check(self, data: CovariateSample) -> None:
        used = np.asarray(data.count) != 0
        settings_of(self.covariate_names, {name: np.asarray(x)[used] for name, x in data.covariates.items()}, {})
        self.law.check_possible(data.sample)
        for terms, moves_law in self._predictors():
            if columns := {name: data.covariates[name] for name in slopes_of(terms)}:
                furthest = epsilon() ** _FURTHEST_INTERCEPT if INTERCEPT in terms else _FURTHEST_BASELINE
                check_columns(columns, data.count, self.reference, furthest)
                if moves_law:
                    check_separation(columns, data.sample)

    def data_faults(self, data: CovariateSample) -> dict[Status, tuple[jax.Array, bool]]:
        data = CovariateSample(data.sample, {name: data.covariates[name] for name in self.covariate_names})
        faults, settings = super().data_faults(data), data._filled_covariates()
        dependent = separated = jnp.zeros((), bool)
        for terms, moves_law in self._predictors():
            if columns := {name: settings[name] for name in slopes_of(terms)}:
                design = Standardised.of(columns, data.count)
                dependent |= design.dependent()
                # With an intercept the search itself runs off. Without one, the baseline's shape can stop it.
                if moves_law and INTERCEPT not in terms:
                    separated |= separate_together(design, data.sample)
                if moves_law:
                    # The sum of the indicators marks the category that has none of its own.
                    coded = sum(x * ((x == 0) | (x == 1)).all() for x in columns.values())
                    candidates = jnp.stack([*columns.values(), coded])
                    separated |= jax.vmap(separates, (0, None))(candidates, data.sample).any()
        invalid = faults.pop(Status.INVALID_DATA)
        faults |= {Status.NO_FINITE_MAXIMUM: (separated, True), Status.NOT_IDENTIFIED: (dependent, True)}
        return faults | {Status.INVALID_DATA: invalid}

    def _rough_fit(
        self, law: Distribution, data: CovariateSample, names: Sequence[str], *, logarithmic: bool, centred: bool = True
    ) -> tuple[Coefficients, Distribution, ArrayLike]:
        """Slopes of time or its log on `names`, a law for one setting, and the shift from there to the reference.

        That setting is the mean one if `centred`, and else the reference itself.
        """
        offsets = self._offsets(data._filled_covariates(), {})
        if not names:
            return {}, guess(law, data.sample, jax.random.key(0)), 0.0
        time, weight, *_ = lifetimes(data.sample)
        if logarithmic:
            weight, time = jnp.where(time > 0, weight, 0.0), quick_log(jnp.where(time > 0, time, 1.0))
        design = Standardised.of({name: offsets[name] for name in names}, weight)
        slopes, centre = design.slopes(time), design.mean if centred else jnp.zeros_like(design.mean)
        effect = sum(b * (offsets[name] - origin) for name, b, origin in zip(names, slopes, centre, strict=True))
        residuals = retimed(data.sample, lambda t: t * jnp.exp(-effect) if logarithmic else t - effect)
        shift = -jnp.sum(slopes * centre)
        return dict(zip(names, slopes, strict=True)), guess(law, residuals, jax.random.key(0)), shift


def coefficients_of(terms: Terms, intercept: ArrayLike | None = None) -> Coefficients:
    """Scalar coefficients in the order given, after the intercept if there is one. Names alone start at 0."""
    names = [terms] if isinstance(terms, str) else list(terms)
    for name in names:
        if not isinstance(name, str):
            raise TypeError(f"covariates are given by name, such as ['volts'], not as {name!r}")
        if names.count(name) > 1:
            raise ValueError(f"the covariate {name} is named twice")
    if INTERCEPT in names and not isinstance(terms, Mapping):
        raise ValueError("no covariate can be called 'intercept': the model has its own, so leave that column out")
    if INTERCEPT in names and intercept is None:
        raise ValueError("this model has no intercept: the parameters of its law set the baseline")
    values = dict(terms) if isinstance(terms, Mapping) else dict.fromkeys(names, 0.0)
    values = values if intercept is None else {INTERCEPT: intercept} | values
    for name, value in values.items():
        if np.ndim(value) or not (is_traced(value) or (not isinstance(value, str) and np.isfinite(value))):
            raise ValueError(f"the coefficient of {name} must be one finite number, not {value!r}")
    # JAX keeps the order of an OrderedDict. With the intercept first, Newton's steps do not depend on the origins.
    return OrderedDict((name, as_float(value)) for name, value in values.items())


def slopes_of(coefficients: Coefficients) -> Coefficients:
    return {name: value for name, value in coefficients.items() if name != INTERCEPT}


def predict(coefficients: Coefficients, offsets: Mapping[str, jax.Array]) -> jax.Array:
    terms = (value if name == INTERCEPT else value * offsets[name] for name, value in coefficients.items())
    return sum(terms, as_float(0.0))


def reference_of(names: Sequence[str], reference: Setting | None) -> dict[str, jax.Array]:
    return settings_of(names, dict.fromkeys(names, 0.0), reference or {})


def without(law: Distribution, names: Sequence[str]) -> Distribution:
    """The law with None for these parameters, so that they are no longer its leaves."""
    leaves, structure = jax.tree.flatten(law)
    dropped = {parameter.leaf for parameter in parameters_of(law) if parameter.name in names}
    return jax.tree.unflatten(structure, [None if index in dropped else leaf for index, leaf in enumerate(leaves)])


def can_guess(law: Distribution) -> bool:
    """A combinator starts from the values that it was given, since they say which of its parts is which.

    That is unless its class has a guess.
    """
    return not isinstance(law, Combinator) or has_guess(type(law))
