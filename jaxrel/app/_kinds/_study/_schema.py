"""The keys of a study config."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, ClassVar, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from jaxrel.app._config._schema import Config, Grid, Probability, Text, Whole, listed
from jaxrel.app._errors import unknown
from jaxrel.app._kinds._families._family import Family
from jaxrel.app._kinds._laws import Law, Quantities
from jaxrel.app._kinds._study._sections import Censoring, EstimatorSection
from jaxrel.app._states._formulas import Name
from jaxrel.app._states._measures import measure_names, measures
from jaxrel.app._states._section import Names, StateSection
from jaxrel.distributions import CompetingRisks, Distribution, Mixture
from jaxrel.distributions.internal import parts_of
from jaxrel.inference.internal import Estimator, StudyOptions, by_element, in_order_of, placeholder
from jaxrel.numerics.internal import PyTree

_MOST_TRUTHS = 1000
_MOST_CASES = 10_000
_MOST_FITS = 10**10
_MOST_ROWS = 1_000_000
_MOST_LAWS = 100
_Measures = Annotated[
    list[Literal["bias", "mse", "rmse", "coverage", "length"]], Field(min_length=1), BeforeValidator(listed)
]


class System(StateSection):
    """A state model that the study's laws drive."""

    idle_keys: ClassVar[tuple[str, ...]] = ("components", "structure", "families")

    families: dict[str, str] = Field(default_factory=dict, exclude=True)

    def law_families(self) -> Mapping[str, str]:
        return self.families


class Studied(Quantities):
    """What to estimate: the parameters, quantities of each law, and measures of the system."""

    parameters: bool = True
    """Whether to study the parameters themselves."""
    system: Names | None = None
    """Measures of the system, by their names in a `markov` run. Default: availability and mttf."""


class StudyConfig(Config):
    """True laws, the tests to simulate from them, the estimators, and what to estimate."""

    law: Law | None = None
    """The true law. Required unless `laws` is given."""
    laws: Annotated[dict[Name, Law], Field(max_length=_MOST_LAWS)] = Field(default_factory=dict)
    """Several true laws by name, each with its own sample. Their parameters are `NAME.shape` and so on, and `shape`
    alone is that of every law."""
    sweep: dict[Text, Grid] = Field(default_factory=dict)
    """For each parameter to vary, its true values: a number, a list or a range. Every combination is run, and shared
    parameters move together."""
    known: Names = Field(default_factory=list)
    """Parameters that the estimators hold at their true values."""
    shared: Annotated[list[Names], BeforeValidator(listed)] = Field(default_factory=list)
    """Parameters that are equal among the laws: `[shape]` for every shape, or `[[a.shape, b.shape]]`."""
    ordered: list[list[Text]] = Field(default_factory=list)
    """Lists of parameters that are known to ascend, such as `[[cheap.scale, dear.scale]]`."""
    sizes: Annotated[list[Annotated[Whole, Field(ge=1, le=10**7)]], Field(min_length=1), BeforeValidator(listed)]
    """The sample sizes, for each law: units, or the groups or records that the scheme counts."""
    censoring: Annotated[list[Censoring], Field(min_length=1)] = Field(default_factory=lambda: [Censoring()])
    """A scheme of testing, or a list of them. Default: a complete sample."""
    estimators: dict[Text, EstimatorSection] = Field(default_factory=dict)
    """Estimators by label. Default: maximum likelihood with delta intervals."""
    system: System | None = None
    """A state model, with the keys of a `markov` config, whose transitions name the `laws`."""
    quantities: Studied = Field(default_factory=Studied)
    """What to estimate. Default: the parameters, and the availability and MTTF of a `system`."""
    replicates: Annotated[Whole, Field(ge=2, le=10**8)] = 1000
    """The number of simulated tests for each case."""
    chunk: Annotated[Whole, Field(ge=1)] | None = None
    """The most replicates in a chunk that is kept for `--resume`. Default: a 32nd of them, from 256 to 131,072."""
    level: Probability = 0.95
    """The level of the two-sided intervals."""
    table_measures: _Measures = Field(default=["bias", "rmse", "coverage", "length"])
    """The columns that each estimator has in the wide table for a paper."""

    @field_validator("censoring", mode="before")
    @classmethod
    def _one_or_several(cls, value: object, info: ValidationInfo) -> object:
        # Checked here, a lone scheme's errors carry no index that its user never wrote.
        return value if isinstance(value, list) else [Censoring.model_validate(value, context=info.context)]

    @field_validator("system", mode="before")
    @classmethod
    def _with_families(cls, value: object, info: ValidationInfo) -> object:
        families = {name: law.dist for name, law in info.data.get("laws", {}).items()}
        return value | {"families": families} if isinstance(value, dict) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.law is None) == (not self.laws):
            raise ValueError("law: expected either this or `laws`")
        if len(set(self.sizes)) < len(self.sizes):
            raise ValueError("sizes: expected each size once")
        self._check_size()
        self._check_parameters()
        self._check_schemes()
        self._check_system()
        return self

    def _check_size(self) -> None:
        if (truths := math.prod(map(len, self.sweep.values()))) > _MOST_TRUTHS:
            raise ValueError(f"sweep: expected at most {_MOST_TRUTHS:,} settings")
        cases = truths * len(self.sizes) * len(self.censoring) * max(len(self.estimators), 1)
        if cases > _MOST_CASES:
            factors = "settings, sizes, schemes and estimators"
            raise ValueError(f"expected at most {_MOST_CASES:,} cases, but the {factors} make {cases:,}")
        if (fits := cases * self.replicates) > _MOST_FITS:
            raise ValueError(f"replicates: expected at most {_MOST_FITS:,} fits over all the cases, got {fits:,}")
        quantities = len(self._values()) + len(self._by_prefix()) * len(self.quantities.functions())
        if self.system:
            quantities += len(self.quantities.system or ()) * max(len(self.system.times), 1)
        if (rows := cases * quantities) > _MOST_ROWS:
            raise ValueError(f"quantities: expected at most {_MOST_ROWS:,} rows over all the cases, got {rows:,}")

    def _check_parameters(self) -> None:
        mentions = {"sweep": list(self.sweep), "known": self.known}
        mentions |= {"shared": [*itertools.chain(*self.shared)], "ordered": [*itertools.chain(*self.ordered)]}
        mentions |= {f"estimators.{label}.priors": list(one.priors or ()) for label, one in self.estimators.items()}
        for key, mentioned in mentions.items():
            for name in mentioned:
                known = self._values() if key == "sweep" else self._parameters()
                if not any(full in known for full in self._named(name)):
                    raise ValueError(f"{key}: {unknown('parameter', name, known)}")
        if len(swept := [full for name in self.sweep for full in self._tied(name)]) > len(set(swept)):
            raise ValueError("sweep: expected each parameter once, and one of a shared group, which the others follow")
        for prefix, law in self._by_prefix().items():
            key = f"laws.{prefix[:-1]}" if prefix else "law"
            if not law.dist.names():
                raise ValueError(f"{key}: expected a family with parameters to estimate, but {law.dist} has none")
            _check_order(key, law.dist, law.build())
            if math.inf in law.dist.masses() and any(scheme.scheme == "complete" for scheme in self.censoring):
                raise ValueError(f"{key}: some units never fail, so expected `censoring` that ends the test")
        self.truths()

    def _check_schemes(self) -> None:
        if len({scheme.label() for scheme in self.censoring}) < len(self.censoring):
            raise ValueError("censoring: expected each scheme once")
        for index, scheme in enumerate(self.censoring):
            key = "censoring" if len(self.censoring) == 1 else f"censoring.{index}"
            if scheme.scheme == "joint" and len(self.laws) < 2:
                raise ValueError(f"{key}: expected two or more `laws` for a joint test")
            if (scheme.failures or 0) > (most := min(self.sizes) * (len(self.laws) if scheme.scheme == "joint" else 1)):
                raise ValueError(f"{key}.failures: expected at most the units of the smallest test, {most}")
            for size in self.sizes:
                try:
                    scheme.build(size, len(self.laws))
                except ValueError as error:
                    raise ValueError(f"{key}: at size {size}: {error}") from None

    def _check_system(self) -> None:
        if self.system is None:
            if self.quantities.system:
                raise ValueError("quantities.system: expected a `system` to measure")
            return
        if not self.system.laws_used():
            raise ValueError("system: expected transitions that name some of `laws`")
        self.system.check_values({})
        numbers, curves = measure_names(self.system)
        for name in self.quantities.system or ():
            if name not in numbers + curves:
                raise ValueError(f"quantities.system: {unknown('measure', name, numbers + curves)}")
            if name in curves and not self.system.times:
                raise ValueError(f"quantities.system: expected `system.times` with {name}")

    def _by_prefix(self) -> dict[str, Law]:
        return {"": self.law} if self.law else {f"{name}.": law for name, law in self.laws.items()}

    def _values(self) -> list[str]:
        """The full name of each number in the laws, with the elements of a vector apart."""
        return [prefix + name for prefix, law in self._by_prefix().items() for name in _in_order(law)]

    def _parameters(self) -> list[str]:
        """The full name of each parameter, with a vector as one."""
        return list(dict.fromkeys(re.sub(r"\[[\d, ]+\]$", "", name) for name in self._values()))

    def _named(self, *names: str) -> list[str]:
        """The full names. A name without a law's, such as `shape`, is that of every law that has it."""
        known = dict.fromkeys([*self._values(), *self._parameters()])
        return [
            full
            for name in names
            for full in ([name] if name in known else [one for one in known if one.partition(".")[2] == name])
        ]

    def _known(self) -> set[str]:
        return {full for name in self.known for full in self._tied(name)}

    def _derives_parameters(self) -> bool:
        """Whether the parameters are studied as quantities, to split vectors and to put components in order."""
        laws = [law.dist for law in self._by_prefix().values() if not law.dist.is_plain]
        has_parts = any(list(_with_components(placeholder(family.model))) for family in laws)
        return self.quantities.parameters and (has_parts or self._values() != self._parameters())

    def _tied(self, name: str) -> set[str]:
        """The parameters of this name, and those shared with them."""
        named = set(self._named(name))
        return named.union(*(full for group in self.shared if named & (full := set(self._named(*group)))))

    def options(self) -> StudyOptions:
        """The options of `study_table`."""
        known, apart = self._known(), self._derives_parameters()
        shared = [self._named(*group) for group in self.shared]
        derives = apart or self.quantities.functions() or (self.system and self.quantities.system != [])
        return {
            "replicates": self.replicates,
            "quantities": self.derived if derives else None,
            "parameters": self.quantities.parameters and not apart,
            "level": self.level,
            "known": sorted(known),
            "shared": [group for group in shared if not known & set(group)],
            "ordered": [self._named(*group) for group in self.ordered],
        }

    def built_estimators(self) -> dict[str, Estimator]:
        """Each estimator by its label."""
        return {label: one.build(self._priors(one.priors or {})) for label, one in self.estimators.items()}

    def _priors(self, given: Mapping[str, Law | str]) -> dict[str, Law | str]:
        """A prior under a full name holds. One under a short name serves the unknown parameters that are left."""
        priors = {name: prior for name, prior in given.items() if name in self._parameters()}
        for name, prior in given.items():
            for full in self._named(name):
                if not self._tied(full) & {*priors, *self._named(*self.known)}:
                    priors[full] = prior
        return priors

    def truths(self) -> dict[str, Distribution | dict[str, Distribution]]:
        """The true model at each setting of the sweep, by its label."""
        found = {}
        for numbers in itertools.product(*self.sweep.values()):
            setting = dict(zip(self.sweep, numbers, strict=True))
            swept = {full: value for name, value in setting.items() for full in self._tied(name)}
            laws = {}
            for prefix, law in self._by_prefix().items():
                params = law.params | {name: swept[prefix + name] for name in _in_order(law) if prefix + name in swept}
                law.dist.check("sweep", params, whole=True)
                laws[prefix[:-1]] = law.dist.build(params)
                _check_order("sweep", law.dist, laws[prefix[:-1]])
            found[", ".join(f"{name}={value:.12g}" for name, value in setting.items())] = laws[""] if self.law else laws
        return found

    def dimensions(self) -> list[str]:
        """The labels, beside the size, that tell the cases apart."""
        varied = {"law": self.sweep, "scheme": len(self.censoring) > 1, "estimator": self.estimators}
        return [name for name, given in varied.items() if given]

    def derived(self, model: PyTree) -> dict[str, jax.Array]:
        """The quantities of each law, and the measures of the system."""
        found = self._parameters_of(model) if self._derives_parameters() else {}
        found |= {
            prefix + name: function(model[prefix[:-1]] if prefix else model)
            for prefix in self._by_prefix()
            for name, function in self.quantities.functions().items()
        }
        if self.system is None:
            return found
        names = ["availability", "mttf"] if self.quantities.system is None else self.quantities.system
        values = measures(self.system, self.system.resolve({}, jnp), model, names=names)
        for name in names:
            if values[name].ndim:
                found |= {f"{name}({time:.12g})": values[name][index] for index, time in enumerate(self.system.times)}
            else:
                found[name] = values[name]
        return found

    def _parameters_of(self, model: PyTree) -> dict[str, jax.Array]:
        """The unknown parameters. Components that nothing tells apart are put in the order of the true ones."""
        known, found = self._known(), dict[str, jax.Array]()
        restricted = known | set(self._named(*itertools.chain(*self.shared, *self.ordered)))
        for prefix, law in self._by_prefix().items():
            own = model[prefix[:-1]] if prefix else model
            if not any(prefix + name in restricted for name in own.params if re.search(r"components\[|weights", name)):
                own = in_order_of(law.build(), own)
            found |= by_element({prefix + name: x for name, x in own.params.items() if prefix + name not in known})
        return found


def _in_order(law: Law) -> list[str]:
    """The names of a law's numbers: those that were written, in that order, and then the rest."""
    return list(dict.fromkeys([*law.params, *law.dist.names()]))


def _with_components(law: Distribution) -> Iterator[Mixture | CompetingRisks]:
    if isinstance(law, Mixture | CompetingRisks):
        yield law
    for part in parts_of(law):
        yield from _with_components(part)


def _check_order(key: str, family: Family, law: Distribution) -> None:
    """A replicate has one search, in which the first component starts on the earliest failures."""
    for whole in () if family.has_values else _with_components(law):
        if (np.diff([float(part.median()) for part in whole.components]) < 0).any():
            raise ValueError(f"{key}: expected the components in the order of their medians, the least first")
