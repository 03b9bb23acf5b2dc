"""Models of accelerated life tests."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.data import Observations, Sample
from jaxrel.data.internal import retimed
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import lifetimes, sped_up_in_family
from jaxrel.inference import Status, log_likelihood
from jaxrel.inference.internal import LawTest, excess_failures, faults_of_sample, guess, has_guess
from jaxrel.numerics.internal import Array, Numbers, as_float, broadcasts, invert_definite, is_traced, matvec, suggest
from jaxrel.regression._accelerated._data import StepStressSample, StressData, check_levels, in_steps
from jaxrel.regression._accelerated._life import CumulativeExposure, StressProfile, check_no_masses, exposure
from jaxrel.regression._accelerated._relations import Relation, by_stress, relations_of
from jaxrel.regression._covariates._conditional import ConditionalModel, Law, law_of
from jaxrel.regression._covariates._sample import Setting

Values = Mapping[str, ArrayLike]


class LifeStress(ConditionalModel):
    """An accelerated life test at constant stresses: each stress multiplies every quantile of life by a factor.

    | Relation | Life is proportional to | Parameter |
    |---|---|---|
    | "arrhenius" | exp(E / (k T)), T in kelvin | `activation_energy.<stress>`, E in eV |
    | "eyring" | exp(E / (k T)) / T | `activation_energy.<stress>` |
    | "power" | V^-n | `exponent.<stress>` |
    | "linear" | exp(b x) | `slope.<stress>` |

    "arrhenius_celsius" and "eyring_celsius" take Celsius. The plain names refuse 210 K or less as a likely slip;
    "arrhenius_kelvin" and "eyring_kelvin" take any positive value. A column whose name says another unit, such as
    `temp_C`, is refused too.

    The data are a `CovariateSample`. `fit` names a stress out of range, a single level, confounded stresses, and
    failures at only one level. With `fixed=` it checks only the range.

    Args:
        law: A family, or the law of life at the use stress.
        relations: The relation of each stress, by the name of its column.
        use: The stresses in service. A stress that is left out has `law` refer to 25 Celsius, V = 1 or x = 0,
            from where the fit of a law such as the normal may not converge.
        coefficients: E, n or b by the name of the stress, for a model with known values. The default is 0.

    Attributes:
        activation_energy: E for each thermal stress, by name.
        exponent: n for each stress with the relation "power".
        slope: b for each stress with the relation "linear".

    >>> from jaxrel import Weibull
    >>> model = LifeStress(Weibull(2.0, 8000.0), {"volts": "power"}, use={"volts": 5}, coefficients={"volts": 3})
    >>> round(float(model.at(volts=10).scale), 6), round(float(model.acceleration_factor({"volts": 10})), 6)
    (1000.0, 8.0)
    """

    law: Distribution
    activation_energy: dict[str, jax.Array]
    exponent: dict[str, jax.Array]
    slope: dict[str, jax.Array]
    use: dict[str, jax.Array] = eqx.field(metadata={"constraint": None})
    _relations: tuple[tuple[str, Relation], ...] = eqx.field(static=True)

    def __init__(
        self, law: Law, relations: Mapping[str, str], *, use: Values | None = None, coefficients: Values | None = None
    ) -> None:
        self.law = law_of(law)
        check_no_masses(self.law)
        self._relations = relations_of(relations)
        known = dict(self._relations)
        for role, given in (("use stress", use), ("coefficient", coefficients)):
            for name, value in by_stress(given or {}, known).items():
                if np.ndim(value) or not (is_traced(value) or np.isfinite(value)):
                    raise ValueError(f"the {role} of {name} must be one finite number, not {value}")
        for name, value in (use or {}).items():
            known[name].check(f"the use stress {name}", value)
        self.use = {name: as_float(value) for name, value in (use or {}).items()}
        self.activation_energy, self.exponent, self.slope = (
            {name: as_float((coefficients or {}).get(name, 0.0)) for name in known if known[name].coefficient == kind}
            for kind in ("activation_energy", "exponent", "slope")
        )

    @property
    def relations(self) -> dict[str, str]:
        """The name of each stress's relation."""
        return {name: relation.name for name, relation in self._relations}

    @property
    def coefficients(self) -> dict[str, jax.Array]:
        """The activation energy, exponent or slope of each stress."""
        return {name: getattr(self, relation.coefficient)[name] for name, relation in self._relations}

    def __repr__(self) -> str:
        shown = (
            {name: float(x) if eqx.is_array(x) and not is_traced(x) and not x.ndim else x for name, x in part.items()}
            for part in (self.use, self.coefficients)
        )
        return f"{type(self).__name__}({self.law}, {self.relations}, use={next(shown)}, coefficients={next(shown)})"

    def at(self, stresses: Setting | None = None, /, **named: Numbers) -> Distribution:
        """The law of life at constant stresses. One that is left out takes its value in `use`."""
        log_factor = self._log_factor(self._completed({**(stresses or {}), **named}))
        if (law := sped_up_in_family(self.law, log_factor)) is not None:
            return law
        return CumulativeExposure(self.law, jnp.exp(log_factor)[..., None], jnp.zeros(0))

    def under(self, profile: StressProfile) -> Distribution:
        """The law of life under a profile of steps, by cumulative exposure."""
        log_factors = self._log_factor(self._completed(profile.levels))
        return CumulativeExposure(self.law, jnp.exp(log_factors), profile.changes)

    def acceleration_factor(self, test: Setting, *, use: Setting | None = None) -> jax.Array:
        """Life at `use` over life at `test`. A stress that either leaves out takes the model's value in `use`."""
        return jnp.exp(self._log_factor(self._completed(test)) - self._log_factor(self._completed(use or {})))

    def _completed(self, given: Setting) -> Setting:
        known = dict(self._relations)
        for name, value in by_stress(given, known).items():
            known[name].check(name, value)
        if missing := [name for name in known if name not in given and name not in self.use]:
            raise ValueError(f"give a value of {' and '.join(missing)}, or build the model with use=")
        return {**self.use, **given}

    def _terms(self, levels: Setting) -> tuple[jax.Array, jax.Array]:
        """What multiplies each coefficient in the log of the rate of ageing, along a new axis, and what is added."""
        features, offset = [], as_float(0.0)
        for name, relation in self._relations:
            stress, reference = relation.in_range(levels[name]), as_float(self.use.get(name, relation.reference))
            features.append(relation.feature(stress) - relation.feature(reference))
            offset += relation.offset(stress) - relation.offset(reference)
        return jnp.stack(jnp.broadcast_arrays(*features), axis=-1), offset

    def _log_factor(self, levels: Setting) -> jax.Array:
        features, offset = self._terms(levels)
        return matvec(features, jnp.stack(list(self.coefficients.values()), axis=-1)) + offset

    def _covariates_among(self, columns: Sequence[str]) -> Sequence[str]:
        return list(self.relations)

    def _histories(self, data: StressData) -> StepStressSample:
        """The model's own stresses. Padding may hold anything, so there they are replaced."""
        steps = in_steps(data)
        for name in self.relations.keys() - steps.levels.keys():
            raise ValueError(f"the data have no stress {name!r}: {suggest(name, steps.levels)}")
        used = (data.count != 0)[:, None]
        kept = {name: jnp.where(used, steps.levels[name], relation.reference) for name, relation in self._relations}
        return StepStressSample(data.sample, kept, steps.changes)

    def _at_use(self, histories: StepStressSample) -> tuple[Sample, jax.Array]:
        """The equivalent sample at the use stress, and the factor that applied at the lower end of each row."""
        sample, factors = histories.sample, jnp.exp(self._log_factor(histories.levels))

        def aged(t: jax.Array) -> tuple[jax.Array, jax.Array]:
            return exposure(factors, histories.changes, jnp.where(sample.count != 0, t, 1.0))

        return retimed(sample, lambda t: aged(t)[0]), aged(sample.lower)[1]

    def row_log_likelihood(self, data: StressData) -> jax.Array:
        """That of the equivalent ages under `law`, plus the log of the factor at each exact failure."""
        sample, factor = self._at_use(self._histories(data))
        exact = data.sample.rows_by_kind()["exact"]
        return self.law.row_log_likelihood(sample) + jnp.where(exact, jnp.log(factor), 0.0)

    def martingale_residuals(self, data: StressData) -> jax.Array:
        return excess_failures(self.law, self._at_use(self._histories(data))[0])

    def initial_guess(self, data: StressData) -> Self:
        histories = self._histories(data)
        rough = self._rough_coefficients(histories)
        model = eqx.tree_at(lambda model: list(model.coefficients.values()), self, list(rough))
        sample = model._at_use(histories)[0]
        law = guess(self.law, sample, jax.random.key(0))
        if not has_guess(type(law)):  # the user's own values may be better than any that were tried
            better = log_likelihood(self.law, sample) > log_likelihood(law, sample)
            law = jax.tree.map(lambda own, tried: jnp.where(better, own, tried), self.law, law)
        return eqx.tree_at(lambda model: model.law, model, law)

    @broadcasts
    def _rough_coefficients(self, histories: StepStressSample) -> jax.Array:
        """Least squares of the log times on the first level of each row, which is right if that never changes."""
        time, weight, failed, _ = lifetimes(histories.sample)
        features, offset = (term[:, 0] for term in self._terms(histories.levels))
        weight = jnp.where(time > 0, weight, 0.0) * jnp.where(failed, 1.0, 0.1)
        centred = features - matvec(features.T, weight) / weight.sum()
        centred = jnp.where(jnp.abs(centred) > 1e-5 * jnp.abs(features), centred, 0.0)  # rounding is no spread
        response = -jnp.log(jnp.where(time > 0, time, 1.0)) - offset
        response -= jnp.sum(weight * response) / weight.sum()
        inverse = invert_definite(jnp.sum(weight[:, None, None] * centred[:, :, None] * centred[:, None], axis=0))
        return jnp.where(inverse.pivot > 1e-6, matvec(inverse.matrix, matvec(centred.T, weight * response)), 0.0)

    def check_possible(self, data: StressData) -> None:
        with jax.ensure_compile_time_eval():
            levels = self._histories(data).levels
        for name, relation in self._relations:
            relation.check(name, levels[name], by_row=True)

    def check(self, data: StressData) -> None:
        with jax.ensure_compile_time_eval():
            histories = self._histories(data)
            ran, failed = histories._steps_met(np)
        check_levels(dict(self._relations), histories.levels, ran, failed)

    def holds_for_a_law(self, test: LawTest, data: StressData) -> jax.Array | bool:
        return test(self.law, self._at_use(self._histories(data))[0])

    def data_faults(self, data: StressData) -> dict[Status, tuple[jax.Array, bool]]:
        histories = self._histories(data)
        features, (ran, failed) = self._terms(histories.levels)[0], histories._steps_met()

        def one_level(steps: Array) -> jax.Array:
            low, high = (jnp.where(steps[..., None], sign * features, jnp.inf).min(axis=(0, 1)) for sign in (1, -1))
            return (low == -high).any()

        own = faults_of_sample(self.law, histories.sample)
        return {
            Status.NO_FINITE_MAXIMUM: (one_level(failed), False),
            Status.NOT_IDENTIFIED: (one_level(ran), True),
            **{status: own[status] for status in (Status.FAILURE_AT_ZERO, Status.NO_SURVIVORS, Status.NO_FAILURES)},
            Status.INVALID_DATA: (own[Status.INVALID_DATA][0] | jnp.isnan(features).any(), True),
        }


class StepStress(LifeStress):
    """`LifeStress` for a `StepStressSample`, by cumulative exposure: each step ages a unit at the rate of its stress.

    Units may be on different profiles, constant ones included. The arguments (`law`, `relations`, `use`,
    `coefficients`) and the parameters (`activation_energy`, `exponent`, `slope`) are those of `LifeStress`.
    """

    data_type: ClassVar[type[Observations]] = StepStressSample  # type: ignore[assignment]
