"""From the text of a family to the classes that it names, and to one law of that form."""

import dataclasses
import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxrel import distributions
from jaxrel.app._config import _yaml
from jaxrel.app._config._yaml_values import plain
from jaxrel.app._errors import suggestion, unknown
from jaxrel.app._kinds._families import _own_code
from jaxrel.app._kinds._families._spelling import Call, parse
from jaxrel.distributions import CompetingRisks, Copula, Distribution, PhaseType, PointMasses, families
from jaxrel.numerics.internal import Simplex

_OWN = re.compile(r"(.+):\s*([^\W\d]\w*)", re.DOTALL)
WITH_THRESHOLD = re.compile(r"(weibull|lognormal|loglogistic|gamma)[-_]?3p?|(exponential)[-_]?2p?", re.IGNORECASE)
THRESHOLD_NAMES = ("weibull3", "lognormal3", "loglogistic3", "gamma3", "exponential2")
_FORMS = "a law of your own is written laws.py:Name or package.module:Name"


def _built_in(base: type) -> dict[str, Any]:
    found = (getattr(distributions, name) for name in distributions.__all__)
    classes = (cls for cls in found if isinstance(cls, type) and base in cls.__mro__[1:])
    return {cls.__name__.lower().removesuffix("copula"): cls for cls in classes}


@dataclasses.dataclass(frozen=True)
class Term:
    """A class with its inner laws and settings, or a law with values. `text` is its usual spelling."""

    text: str
    source: Any
    laws: tuple["Term", ...] = ()
    settings: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def member(self, near: float) -> Any:
        """A law of this form, whose parameters are `near` a number where their ranges allow."""
        if self.has_values():
            return self.source
        given = {key: one.member(near) if isinstance(one, Term) else one for key, one in self.settings.items()}
        laws, places = [law.member(near) for law in self.laws], _places_for_laws(self.source)
        if issubclass(self.source, CompetingRisks):
            return self.source(*laws, **given)
        given |= {"components": laws} if places == ["components"] else dict(zip(places, laws, strict=True))
        for field in dataclasses.fields(self.source):
            if isinstance(span := field.metadata.get("constraint"), Simplex):
                count = np.size(given["times"]) + 1 if issubclass(self.source, PointMasses) else len(laws)
                given[field.name] = np.full(count, 1 / count)
            elif span and field.default is not None:  # with None, the class finds values that suit its settings
                inside = (near, span.lower + near, span.upper - near, (span.lower + span.upper) / 2)
                given[field.name] = next(x for x in inside if span.lower < x < span.upper)
        return self.source(**given)

    def has_values(self) -> bool:
        """Whether it is a law already, from whose values a fit starts."""
        return not isinstance(self.source, type)


@dataclasses.dataclass
class Reader:
    """Reads families. Modules are also looked for in `folder`, `find` gives a file, and `code` gathers what has run."""

    folder: Path
    find: Callable[[Path], Path]
    code: list[_own_code.Code] = dataclasses.field(default_factory=list)

    def term(self, text: str, base: type = Distribution) -> Term:
        """The family, or with that `base` the copula, of this text."""
        call = parse(f"shifted({short[1] or short[2]})" if (short := WITH_THRESHOLD.fullmatch(text.strip())) else text)
        name, source = self._named(call.name, base)
        if not issubclass(source if isinstance(source, type) else type(source), base):
            found = f"the class {source.__name__}" if isinstance(source, type) else f"a {type(source).__name__}"
            raise ValueError(f"{name}: expected a subclass of jaxrel's {base.__name__}, got {found}")
        laws = tuple(map(self.term, call.laws))
        settings = {key: self._setting(name, key, value) for key, value in call.settings.items()}
        shown = {
            key: one.text if isinstance(one, Term) else re.sub(r"\s*,\s*", ", ", call.settings[key])
            for key, one in settings.items()
        }
        arguments = ", ".join([*(law.text for law in laws), *(f"{key}={value}" for key, value in shown.items())])
        text = f"{name}({arguments})" if arguments else name
        if source is PhaseType:
            if laws or settings.keys() != {"initial", "generator"}:
                raise ValueError("expected its matrices, as in phasetype(initial=[1, 0], generator=[[-2, 2], [0, -1]])")
            return Term(text, source(**settings))
        if isinstance(source, type):
            _check_laws(name, source, call)
            _check_settings(name, source, call)
        elif arguments:
            raise ValueError(f"{name} is a law with values, so expected nothing in brackets")
        return Term(text, source, laws, settings)

    def _named(self, name: str, base: type) -> tuple[str, Any]:
        if own := _OWN.fullmatch(name):
            return f"{own[1].strip()}:{own[2]}", self._own(own[1].strip(), own[2])
        known = _built_in(base)
        if name.lower() in known:
            return name.lower(), known[name.lower()]
        if base is Copula:
            raise ValueError(unknown("copula", name, known))
        if re.search(r"[.:]", name):
            raise ValueError(f"unknown family {name!r:.200}; {_FORMS}")
        hint = suggestion(name, [*known, *THRESHOLD_NAMES])
        others = (
            "one with a threshold, as weibull3, or a combination, such as cured(weibull), or your own, as laws.py:Name"
        )
        raise ValueError(f"unknown family {name!r:.200}{hint}; expected one of: {', '.join(families())}, {others}")

    def _own(self, place: str, name: str) -> object:
        if place.lower().endswith(".py"):
            path = self.find(Path(place))
            self.code.append(_own_code.load(path, path.parent))
        elif all(map(str.isidentifier, place.split("."))):
            self.code.append(_own_code.load(place, self.folder))
        else:
            raise ValueError(f"expected a file that ends in .py, or a module, got {place!r:.200}; {_FORMS}")
        return self.code[-1].get(name, place)

    def _setting(self, owner: str, key: str, text: str) -> Any:
        if key == "copula":
            return self.term(text, Copula)
        if own := _OWN.fullmatch(text):
            return self._own(own[1].strip(), own[2])
        value = math.inf if text == "inf" else -math.inf if text == "-inf" else plain(_yaml.parse(text, key))
        numbers = jax.tree.leaves(value)
        if isinstance(value, dict) or not numbers or not all(isinstance(x, int | float) and x == x for x in numbers):
            raise ValueError(f"{owner}: expected a number, a list, true, false or file.py:name for {key}, got {text!r}")
        return value


def _places_for_laws(cls: type) -> list[str]:
    """The fields that hold inner laws. `components` holds any number."""
    fields = dataclasses.fields(cls)
    if any(field.name == "components" for field in fields):
        return ["components"]
    return [field.name for field in fields if field.type is Distribution or str(field.type).endswith("Distribution")]


def _check_laws(name: str, cls: type, call: Call) -> None:
    places = _places_for_laws(cls)
    if places == ["components"]:
        if len(call.laws) < 2:
            raise ValueError(f"expected two or more laws in brackets, as in {name}(weibull, lognormal)")
    elif len(call.laws) != len(places):
        example = f"{name}({', '.join(['weibull'] * len(places))})"
        raise ValueError(f"expected {example} or the like" if places else f"expected no law in brackets after {name}")


def _check_settings(name: str, cls: type, call: Call) -> None:
    fields = [field for field in dataclasses.fields(cls) if field.name not in _places_for_laws(cls) and field.init]
    settings = {field.name: field for field in fields if not field.metadata.get("constraint")}
    for key in call.settings:
        if key not in settings and key in {field.name for field in fields}:
            raise ValueError(f"{key} is a parameter of {name}, so expected it under `params` or `fixed`")
        if key not in settings:
            raise ValueError(unknown(f"{name} setting", key, settings))
        if isinstance(settings[key].default, bool) and call.settings[key].lower() not in ("true", "false"):
            raise ValueError(f"{name}: expected true or false for {key}, got {call.settings[key]!r}")
    for key, field in settings.items():
        if key not in call.settings and field.default is field.default_factory is dataclasses.MISSING:
            example = f"{name}({', '.join([*call.laws, f'{key}=...'])})"
            declare = ", or declare it a parameter with positive(), real() or bounded()" * (":" in name)
            raise ValueError(f"expected a value for {key}, as in {example}{declare}")
    shares = [field.name for field in fields if isinstance(field.metadata.get("constraint"), Simplex)]
    if shares and not call.laws:
        raise ValueError(f"{name}: the number of its {shares[0]} is not known; name a law with values in that file")
