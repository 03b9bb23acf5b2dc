"""A fit in which life depends on stresses and covariates. Only such a fit imports this, and the models with it."""

import dataclasses
import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.app._errors import InputError, counted, number_hint, unknown
from jaxrel.app._kinds._fit import _words as words
from jaxrel.app._kinds._fit._data import Data, last_ages, row_counts, whole
from jaxrel.app._kinds._fit._estimates import FIELDS, Estimates, Wanted
from jaxrel.app._kinds._fit._schema import THERMAL, FitConfig
from jaxrel.app._kinds._fit._single import Sections, Subject
from jaxrel.app._output._output import Figures, Record, Table, from_rows
from jaxrel.app._tables._options import setting
from jaxrel.distributions import Distribution
from jaxrel.inference import FitResult, fit
from jaxrel.inference.internal import by_element
from jaxrel.numerics.internal import PyTree, lazy_jit
from jaxrel.regression import (
    AcceleratedFailureTime,
    ConditionalModel,
    CovariateSample,
    LifeStress,
    ProportionalHazards,
    Regression,
)

MAX_CATEGORIES = 50
_ABSOLUTE_ZERO = {"celsius": -273.15, "kelvin": 0.0, "fahrenheit": -459.67}
_COLDEST_LIKELY_KELVIN = 210.0  # below the usual ratings, and above most tests that are written in Celsius
MOST_SETTINGS = 20  # that get an acceleration factor: those with the most units
_INTERCEPT = "intercept"
_PYTHON_ADVICE = re.compile(r",( or)? hold [^.,]* with fixed=(, or use a prior)?")
_COEFFICIENTS = {"activation_energy": "activation energy (eV)", "exponent": "exponent", "slope": "slope"}


@dataclass(frozen=True)
class Condition:
    """One column: its value on each row and in use, as the user wrote them."""

    name: str
    values: np.ndarray
    use: str | float | None
    relation: str | None = None
    unit: str | None = None
    categories: tuple[str, ...] = ()  # the baseline first

    def terms(self, given: object) -> dict[str, np.ndarray]:
        """What a model is given for these values of the column."""
        values = np.asarray(given)
        if self.categories:
            return {f"{self.name}={label}": (values == label).astype(float) for label in self.categories[1:]}
        if self.unit == "fahrenheit":
            return {f"{self.name} in kelvin": np.asarray((values - _ABSOLUTE_ZERO["fahrenheit"]) * 5 / 9)}
        return {self.name: values}

    def term_names(self) -> list[str]:
        return list(self.terms(self.values[:0]))

    def library_relation(self) -> str:
        """The relation as `LifeStress` names it. Beside stresses, a covariate is log-linear."""
        if self.unit:
            return f"{self.relation}_{'celsius' if self.unit == 'celsius' else 'kelvin'}"
        return self.relation or "linear"

    def at(self, value: object) -> str:
        """`volts = 12`."""
        return f"{self.name} = {value}" if self.categories else f"{self.name} = {value:.12g}"

    def span(self) -> str:
        return f"from {self.values.min():.6g} to {self.values.max():.6g}"

    def describe(self) -> str:
        """How the column was read."""
        if self.categories:
            baseline, *others = map(repr, self.categories)
            return f"Covariate {self.name!r}: {words.series(others)} against the baseline {baseline}"
        if self.relation is None:
            return f"Covariate {self.name!r}: numbers {self.span()}"
        unit = f" {self.unit.capitalize()}" if self.unit else ""
        levels = counted(len(np.unique(self.values)), "level")
        return f"Stress {self.name!r}: {self.relation}, {levels} {self.span()}{unit}"

    def extrapolated(self) -> bool:
        return isinstance(self.use, float) and not self.values.min() <= self.use <= self.values.max()


def _conditions_of(config: FitConfig, data: Data) -> list[Condition]:
    """Each stress and covariate, checked."""
    found = []
    for name in config.conditions():
        values = data.covariates[name]
        found.append(_measured(config, data, name) if values.dtype.kind == "f" else _labelled(config, name, values))
    names = [term for condition in found for term in condition.term_names()]
    if len(set(names)) < len(names):
        raise InputError(f"two terms would be named {max(names, key=names.count)!r}; rename a column")
    return found


def _labelled(config: FitConfig, name: str, values: np.ndarray) -> Condition:
    labels = sorted(set(values.tolist()))
    if name in config.stress:
        raise InputError(
            f"the stress {name!r} holds text, such as {labels[0]!r:.60}; expected numbers, or for categories "
            f"{setting('covariates', name)}"
        )
    if len(labels) == 1:
        raise InputError(f"the covariate {name!r} is always {labels[0]!r:.60}, so its effect cannot be estimated")
    if len(labels) > MAX_CATEGORIES:
        raise InputError(f"the covariate {name!r} has {len(labels):,} categories; expected at most {MAX_CATEGORIES}")
    for key, given in (("baseline", config.baseline), ("use", config.use)):
        if given.get(name, labels[0]) not in labels:
            raise InputError(f"{key}: {name}: {unknown('category', given[name], labels)}")
    baseline = config.baseline.get(name, labels[0])
    labels.remove(baseline)
    return Condition(name, values, config.use.get(name), categories=(baseline, *labels))


def _measured(config: FitConfig, data: Data, name: str) -> Condition:
    values, relation = data.covariates[name], config.stress.get(name)
    use = _number(name, config.use[name]) if config.use else None
    unit = _unit(config, name, data.columns[f"covariates.{name}"]) if relation in THERMAL else None
    floor = _ABSOLUTE_ZERO[unit] if unit else 0.0 if relation == "power" else -math.inf
    for place, least in ((f"the stress {name!r}", values.min()), (f"use: {name}", use)):
        if least is not None and least <= floor:
            expected = f"above absolute zero, {floor:g} {unit}" if unit else "above 0 for the power relation"
            raise InputError(f"{place}: expected a value {expected}, got {least:g}")
    if unit == "kelvin" and values.min() <= _COLDEST_LIKELY_KELVIN:
        warnings.warn(f"{name!r} is read in kelvin, but goes down to {values.min():g}: is it Celsius?", stacklevel=2)
    elif unit == "kelvin" and use is not None and use <= _COLDEST_LIKELY_KELVIN:
        warnings.warn(f"the use value of {name!r} is read in kelvin, but is {use:g}: is it Celsius?", stacklevel=2)
    return Condition(name, values, use, relation, unit)


def _number(name: str, text: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise InputError(f"use: {name}: expected a number in the unit of the column, got {text!r:.60}{number_hint(text)}")


def _unit(config: FitConfig, name: str, header: str) -> str:
    """The unit that was given, or that the header states. The size of the values is no evidence."""
    ending = r"{0}|(°|deg(rees?)?_? ?|[_ (\[]){0[0]}[)\]]?$"
    stated = [unit for unit in _ABSOLUTE_ZERO if re.search(ending.format(unit), header, re.IGNORECASE)]
    if config.temperature is None and len(stated) != 1:
        raise InputError(
            f"the unit of the temperature {name!r} is not known; give {setting('temperature', 'celsius')}, "
            "or kelvin or fahrenheit"
        )
    if config.temperature is not None and stated and config.temperature not in stated:
        raise InputError(f"temperature: {config.temperature} was given, but the header {header!r} says {stated[0]}")
    return config.temperature or stated[0]


@contextmanager
def in_app_words() -> Iterator[None]:
    """A model's refusal as an `InputError`, without the advice that only Python can follow."""
    try:
        yield
    except ValueError as error:
        raise InputError(_PYTHON_ADVICE.sub("", str(error))) from None


class Conditional(Subject):
    """A family whose law depends on the conditions of each row."""

    def __init__(self, config: FitConfig, data: Data) -> None:
        super().__init__(config, data)
        self.conditions = _conditions_of(config, data)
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
            return LifeStress(family, relations, use=self.use)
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
        estimate = lazy_jit(lambda result: result.estimate(self._effects, level=self.config.level, bounds=(0, np.inf)))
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
        labels = {name: self._label(family, name) for name in by_element(best.params)}
        sections = [("", labels | {name: f"{ratio}, {term}" for name, term in self.ratios.items()})]
        if quantities:
            sections.append((f"In use, at {self._in_use()}", {name: words.quantity_label(name) for name in quantities}))
        if self.factors:
            labels = {name: self._setting_name(index) for name, index in self.factors.items()}
            sections.append(("Acceleration factors: life in use over life at each setting", labels))
        return sections

    def _in_use(self) -> str:
        return ", ".join(condition.at(condition.use) for condition in self.conditions)

    def _label(self, family: str, name: str) -> str:
        part, _, rest = name.partition(".")
        if part == "law":
            return words.parameter_label(family, rest)
        if part in _COEFFICIENTS:
            return f"{_COEFFICIENTS[part]}, {rest}"
        if self.config.covariates_on:
            return re.sub(r"^((?:law\.|copula\.|components\[\d+\]\.)*[^.]*)\.", r"\1: ", rest)
        return rest if rest == _INTERCEPT else f"coefficient, {rest}"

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

    def figures(self, best: FitResult) -> Figures:
        from jaxrel.app._kinds._fit._figures import MOST_APART, residual_figure
        from jaxrel.plots import figure, life_stress_plot

        stresses = self._terms_of(list(self.config.stress))
        figures = {}
        for number, stress in enumerate(stresses, 1):
            drawing, ax = figure()
            life_stress_plot(best, stress=stress, level=self.config.level, ax=ax)
            if len(self.conditions) > 1:  # the plot's own label would list every indicator
                others = "as in use" if self.use else "at their lowest or baseline"
                ax.set_ylabel(f"Equivalent life,\nother conditions {others}")
            figures[f"life_stress_{number}" if len(stresses) > 1 else "life_stress"] = drawing
        settings = range(len(self.first_rows)) if len(self.first_rows) <= MOST_APART else ()
        groups = {self._setting_name(index): self.setting == index for index in settings}
        return figures | {"residual_plot": residual_figure(best.model, self.observations, groups)}
