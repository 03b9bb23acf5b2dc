"""A fit in which life depends on stresses and covariates."""

import dataclasses
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._kinds._fit import _words as words
from jaxrel.app._kinds._fit._conditions._columns import conditions_of
from jaxrel.app._kinds._fit._data import Data, last_ages, row_counts, whole
from jaxrel.app._kinds._fit._estimates import FIELDS, Estimates, Wanted
from jaxrel.app._kinds._fit._further import _judging
from jaxrel.app._kinds._fit._part import Part
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._kinds._fit._subject import Sections, Subject
from jaxrel.app._output._output import Figures, Record, Table, from_rows
from jaxrel.data import Sample
from jaxrel.distributions import Distribution
from jaxrel.inference import ChiSquareTest, FitResult, fit
from jaxrel.inference.internal import by_element, chi_square_of, law_in_words, parameter_in_words
from jaxrel.numerics.internal import PyTree, lazy_jit
from jaxrel.regression import (
    AcceleratedFailureTime,
    ConditionalModel,
    CovariateSample,
    LifeStress,
    ProportionalHazards,
    Regression,
)
from jaxrel.regression.internal import Conditions

MOST_SETTINGS = 20  # that get an acceleration factor: those with the most units
_MOST_STATED = 3
_INTERCEPT = "intercept"
_PYTHON_ADVICE = re.compile(r",( or)? hold [^.,]* with fixed=(, or use a prior)?")
_COEFFICIENTS = {"activation_energy": "activation energy (eV)", "exponent": "exponent", "slope": "slope"}


def _law_at(setting: dict[str, np.ndarray], model: ConditionalModel) -> Distribution:
    return model.at(setting)


@contextmanager
def in_app_words() -> Iterator[None]:
    """A model's refusal as an `InputError`, without the advice that only Python can follow."""
    try:
        yield
    except ValueError as error:
        raise InputError(_PYTHON_ADVICE.sub("", str(error))) from None


class Conditional(Subject):
    """A family whose law depends on the conditions of each row."""

    life_stress = LifeStress

    def __init__(self, config: FitConfig, data: Data) -> None:
        super().__init__(config, data)
        self.conditions = conditions_of(config, data)
        self.summary += [condition.describe() for condition in self.conditions]
        self.terms = self._terms([condition.values for condition in self.conditions])
        self.use = self._terms([condition.use for condition in self.conditions]) if config.use else {}
        self.observations: CovariateSample = CovariateSample.from_sample(data.sample, self.terms)
        hazards = config.hazards or config.is_cox()
        self.scales_time = not (hazards or config.covariates_on)
        self.kind = "accelerated failure time" if self.scales_time else "proportional hazards"
        self.kind = "life-stress" if config.stress else "regression" if config.covariates_on else self.kind
        self.form = f" ({self.kind} model)"
        # The distinct settings, each known by its first row.
        codes = np.stack([np.unique(condition.values, return_inverse=True)[1] for condition in self.conditions], 1)
        _, self.first_rows, self.setting = np.unique(codes, axis=0, return_index=True, return_inverse=True)
        self.counts = {name: np.bincount(self.setting, count) for name, count in row_counts(data.sample).items()}
        fullest = np.sort(np.argsort(-self.counts["units"], kind="stable")[:MOST_SETTINGS])
        has_factors = self.use and self.scales_time and (config.stress or len(self.first_rows) <= MOST_SETTINGS)
        self.factors = {f"acceleration_factor({self._setting_name(i)})": i for i in fullest if has_factors}
        self.ratio = "hazard_ratio" if hazards else "time_ratio"
        self.ratios = {f"{self.ratio}({term})": term for term in self._terms_of(config.covariates)}

    def _terms(self, values: Sequence[object]) -> dict[str, np.ndarray]:
        parts = (condition.terms(value) for condition, value in zip(self.conditions, values, strict=True))
        return {name: column for part in parts for name, column in part.items()}

    def _terms_of(self, columns: list[str]) -> list[str]:
        return [term for condition in self.conditions if condition.name in columns for term in condition.term_names()]

    def _setting_name(self, index: int) -> str:
        values = (condition.at(condition.values[self.first_rows[index]]) for condition in self.conditions)
        return ", ".join(value.replace(" = ", "=") for value in values)

    def _model(self, family: type[Distribution]) -> ConditionalModel:
        if self.config.stress:
            relations = {term: one.library_relation() for one in self.conditions for term in one.term_names()}
            return self.life_stress(family, relations, use=self.use)
        if self.config.covariates_on:
            return Regression(family, {name: self._terms_of(on) for name, on in self.config.covariates_on.items()})
        form = ProportionalHazards if self.config.hazards else AcceleratedFailureTime
        model = form(family, list(self.terms))
        if _INTERCEPT in model.coefficients:
            return model
        # Here the law is itself the baseline, which at 0 could lie far from all the data.
        units = row_counts(self.data.sample)["units"]
        centre = {one.name: np.average(one.values, weights=units) for one in self.conditions if not one.categories}
        return form(family, list(self.terms), reference=centre)

    def fit(self, family: type[Distribution]) -> FitResult:
        if not self.counts["units"].any():
            raise InputError("there are no units")
        with in_app_words():
            model = self._model(family)
            model.check(self.observations)  # which `fit` leaves out when a parameter is held
        for name in self.config.held():
            if f"law.{name}" not in model.params:
                raise InputError(f"fixed: {name} depends on the covariates, so it cannot be held")
        fixed = {f"law.{name}": value for name, value in self.config.held().items()}
        return fit(model, self.observations, fixed=fixed or None)

    def wanted(self) -> tuple[Wanted, list[str]]:
        wanted, names = super().wanted()
        return dataclasses.replace(wanted, use=self.use), names if self.use else []

    def _log_factors(self, model: PyTree, rows: np.ndarray) -> jax.Array:
        """The logarithm of life in use over life at the settings of these rows."""
        tested = {term: column[rows] for term, column in self.terms.items()}
        if self.config.stress:
            return jnp.log(model.acceleration_factor(tested))
        return jnp.array([model.coefficients[term] * (self.use[term] - tested[term]) for term in self.terms]).sum(0)

    def _effects(self, model: PyTree) -> dict[str, jax.Array]:
        found = {name: jnp.exp(model.coefficients[term]) for name, term in self.ratios.items()}
        if self.factors:
            factors = jnp.exp(self._log_factors(model, self.first_rows[list(self.factors.values())]))
            found |= dict(zip(self.factors, factors, strict=True))
        return found

    def effects(self, best: FitResult) -> Estimates:
        if not (self.ratios or self.factors):
            return {}
        options = {"level": self.config.level, "method": self.config.interval, "bounds": (0, np.inf)}
        estimate = lazy_jit(lambda result: result.estimate(self._effects, **options))
        found = jax.device_get(estimate(best))
        return {
            name: {field: float(getattr(found, field)[name]) for field in FIELDS}
            for name in (*self.ratios, *self.factors)
        }

    def functions(self) -> Callable[[PyTree], dict[str, jax.Array]]:
        of_law = super().functions()
        return lambda model: self._effects(model) | (of_law(model.at(self.use)) if self.use else {})

    def signature(self) -> object:
        tested = {term: column[self.first_rows[list(self.factors.values())]] for term, column in self.terms.items()}
        return [super().signature(), bool(self.config.stress), self.ratios, list(self.factors), tested]

    def sections(self, family: str, best: FitResult, quantities: Estimates) -> Sections:
        ratio = self.ratio.replace("_", " ")
        labels = {name: self._label(best.model, name) for name in by_element(best.params)}
        sections = [("", labels | {name: f"{ratio}, {term}" for name, term in self.ratios.items()})]
        if quantities:
            sections.append((f"In use, at {self._in_use()}", {name: words.quantity_label(name) for name in quantities}))
        if self.factors:
            labels = {name: self._setting_name(index) for name, index in self.factors.items()}
            sections.append(("Acceleration factors: life in use over life at each setting", labels))
        return sections

    def _in_use(self) -> str:
        return ", ".join(condition.at(condition.use) for condition in self.conditions)

    def _label(self, model: PyTree, name: str) -> str:
        part, _, rest = name.partition(".")
        if part == "law":
            return parameter_in_words(model.law, rest)
        if part in _COEFFICIENTS:
            return f"{_COEFFICIENTS[part]}, {rest}"
        if self.config.covariates_on:
            return re.sub(r"^((?:law\.|copula\.|components\[\d+\]\.)*[^.]*)\.", r"\1: ", rest)
        return rest if rest == _INTERCEPT else f"coefficient, {rest}"

    def equivalent(self, best: FitResult) -> tuple[Sample, dict[str, float]]:
        """The ages that the units would have reached at one setting, which is that of use if there is one."""
        conditions = Conditions(best.model, self.observations)
        setting = conditions.typical() | {term: float(value) for term, value in self.use.items()}
        return conditions.equivalent_sample(setting), setting

    def checks(self, family: str, best: FitResult) -> Part:
        def run() -> ChiSquareTest:
            sample, setting = self.equivalent(best)
            return chi_square_of(best, sample, eqx.Partial(_law_at, jax.tree.map(np.asarray, setting)))

        return _judging.of_fit(family, run, self.data.unit, conditional=True)

    def model_name(self, best: FitResult) -> str:
        return "Cox" if self.config.is_cox() else f"{law_in_words(best.model.law)} {self.kind}"

    def answer(self, premise: str, quantities: Estimates, effects: Estimates) -> str:
        if quantities:
            return super().answer(f"{premise}, at {self._in_use()}", quantities, effects)
        what = "the hazard" if self.ratio == "hazard_ratio" else "life"
        claims = [
            f"{term if '=' in term else f'a rise of 1 in {term}'} multiplies {what} by {words.stated(effects[name])}"
            for name, term in list(self.ratios.items())[:_MOST_STATED]
        ]
        if not claims:
            return f"{premise}, the coefficients are below. A life needs the conditions of use."
        return f"{premise}, {words.series(claims)}. The intervals are at {100 * self.config.level:.12g}%."

    def remarks(self, best: FitResult) -> list[str]:
        remarks = [self._meaning(best.model)]
        if self.use:
            remarks.append(f"The conditions of use are {self._in_use()}.")
        else:
            remarks.append(f"Lives and reliabilities depend on the conditions of use. {self.config.how_to_use()}.")
        if self.factors and len(self.factors) < len(self.first_rows):
            remarks.append(f"Only the {len(self.factors)} settings with the most units have factors.")
        if far := [f"{one.at(one.use)} (the data run {one.span()})" for one in self.conditions if one.extrapolated()]:
            remarks.append(
                f"Use at {words.series(far)} is an extrapolation. It holds only if the model does, with the same way "
                "of failing, and the intervals do not allow for that."
            )
        return remarks

    def _meaning(self, model: PyTree) -> str:
        if self.config.covariates_on:
            return "Coefficients add to the logarithm of a positive parameter, or to a parameter of any sign itself."
        if self.config.stress:
            origin = "in use" if self.use else "at 25 Celsius, 1 for a power stress, and 0 for any other"
            return f"The law's own parameters are those {origin}."
        changed = "the hazard" if self.config.hazards else "life"
        text = f"A ratio multiplies {changed} for each rise of 1, or against the baseline. It is exp(coefficient)."
        if _INTERCEPT in model.coefficients:
            return text
        origin = ", ".join(f"{term} at {float(value):.6g}" for term, value in model.reference.items())
        return f"{text} The law's own parameters are those with {origin}."

    def reach(self, best: FitResult) -> tuple[float, str]:
        if not (self.use and self.scales_time and self.config.quantities.reliability):
            return super().reach(best)
        factors = np.exp(lazy_jit(lambda model: self._log_factors(model, self.first_rows))(best.model))
        last = (last_ages(self.data.sample) * factors[self.setting]).max()
        return last, f"the equivalent of {last:.6g} in use"

    def tables(self, effects: Estimates) -> dict[str, Table]:
        rows = [
            {"setting": self._setting_name(index)}
            | {name: whole(column[index]) for name, column in self.counts.items()}
            | effects[factor]
            for factor, index in self.factors.items()
        ]
        return {"acceleration_factors": from_rows(rows)} if rows else {}

    def record(self) -> Record:
        columns = {
            one.name: {
                "relation": one.relation,
                "unit": one.unit,
                "baseline": one.categories[0] if one.categories else None,
                "terms": one.term_names(),
                "use": one.use,
                "extrapolated": one.extrapolated(),
            }
            for one in self.conditions
        }
        return super().record() | {"model": {"form": self.kind, "columns": columns}}

    def figures(self, best: FitResult, estimates: Estimates, labels: dict[str, str]) -> Figures:
        from jaxrel.app._kinds._fit._conditions._figures import figures_of

        brief = {name: label for name, label in labels.items() if name not in self.factors}
        brief |= {name: f"{labels[name]} in use" for name in self.wanted()[1]}
        settings = range(len(self.first_rows)) if not self.config.steps else ()
        groups = {self._setting_name(index): self.setting == index for index in settings[:MOST_SETTINGS]}
        return figures_of(self, best, self._terms_of(list(self.config.stress)), groups, estimates, brief)
