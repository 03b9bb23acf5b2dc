"""Each column that life depends on, checked, and turned into the terms of a model."""

import math
import re
import warnings
from dataclasses import dataclass

import numpy as np

from jaxrel.app._errors import InputError, counted, number_hint, unknown
from jaxrel.app._kinds._fit import _words as words
from jaxrel.app._kinds._fit._conditions._schema import THERMAL
from jaxrel.app._kinds._fit._data import Data
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._tables._options import setting

MAX_CATEGORIES = 50
_ABSOLUTE_ZERO = {"celsius": -273.15, "kelvin": 0.0, "fahrenheit": -459.67}
_COLDEST_LIKELY_KELVIN = 210.0  # below the usual ratings, and above most tests that are written in Celsius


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


def conditions_of(config: FitConfig, data: Data) -> list[Condition]:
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
