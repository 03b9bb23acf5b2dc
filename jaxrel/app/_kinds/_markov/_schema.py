"""The `markov` config: a state model whose laws are stated, with sweeps and sensitivities."""

import math
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Annotated, Self

import jax
import jax.numpy as jnp
import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from jaxrel.app._config._schema import Config, Grid, Positive, Section, Text, Whole
from jaxrel.app._errors import unknown
from jaxrel.app._kinds._laws import ClockFamily, NamesFamily, by_path
from jaxrel.app._states._formulas import Formula, Name, Parameters, Use, evaluate
from jaxrel.app._states._measures import measure_names
from jaxrel.app._states._section import MAX_PARTS, Names, StateSection, in_blocks
from jaxrel.distributions import Distribution
from jaxrel.numerics.internal import lazy_jit

MAX_SETTINGS = 1_000_000
MAX_SWEEP_POINTS = 10_000_000
MAX_SWEPT = 20
MAX_CELLS = 50_000_000
_NEGLIGIBLE = 1e-12


class Clock(NamesFamily):
    """The law of the time until a transition: a family, and a formula for each of its parameters."""

    dist: ClockFamily
    """The family, as the name of its class in lower case; `deterministic` for a fixed time `value`; your own, as
    `laws.py:Name` or `package.module:Name`, which runs that code; or a combination, such as `shifted(weibull)`."""
    params: Annotated[dict[Text, Formula], BeforeValidator(by_path)]
    """A number or a formula for every parameter of the family. Those of inner laws may be nested."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.dist.check_names("params", self.params, whole=True)
        return self

    def build(self, parameters: Parameters, library: ModuleType) -> Distribution:
        """The law at these parameters."""
        return self.dist.build({name: evaluate(text, parameters, library) for name, text in self.params.items()})

    def negative_share(self, parameters: Parameters) -> float:
        """The greatest probability of a time below 0, at parameters that may be arrays. Bad values raise."""
        values = {name: evaluate(text, parameters, np) for name, text in self.params.items()}
        if (self.dist.is_plain and not self.dist.files) or not any(map(np.ndim, values.values())):
            law = self.dist.build(values)
            return float(np.max(law.cdf(0.0))) if np.min(law.support()[0]) < 0 else 0.0

        def share(values: Parameters) -> jax.Array:
            law = self.dist.build(values)
            return jnp.where(jnp.less(law.support()[0], 0), law.cdf(0.0), 0.0)

        self.dist.check_ranges(values)  # only the built-in families are known to take arrays
        columns = dict(zip(values, np.array(np.broadcast_arrays(*values.values()), float), strict=True))
        return float(np.max(lazy_jit(jax.vmap(share))(columns)))


class Sensitivities(Section):
    """The measures to differentiate, which may be written as a list alone, and the parameters to vary."""

    of: Annotated[Names, Field(min_length=1)]
    """The values to differentiate, by their names in the results, such as `mttf`."""
    to: Names = Field(default_factory=list)
    """The parameters to vary. Default: all."""

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, content: object) -> object:
        return content if isinstance(content, dict) else {"of": content}


class MarkovConfig(StateSection, Config):
    """A state model, its laws, and how to vary its parameters."""

    laws: Annotated[dict[Name, Clock], Field(max_length=MAX_PARTS)] = Field(default_factory=dict)
    """Laws by name, for transitions to use in place of a rate."""
    horizon: Positive | None = None
    """The end of the time axis in the figure of curves. Default: the latest of `times`."""
    sensitivities: Sensitivities | None = None
    """The values whose derivatives and elasticities to give: a list of names, or `of` and `to`."""
    sweep: Annotated[dict[Text, Grid], Field(max_length=MAX_SWEPT)] = Field(default_factory=dict)
    """For each parameter to vary, a number, a list or a range. Every combination is solved, and the last parameter
    varies fastest."""
    chunk: Annotated[Whole, Field(ge=1)] | None = None
    """The most settings of a sweep in a chunk that is kept for `--resume`. Default: a 32nd of them, from 256 to
    32,768."""

    def law_families(self) -> Mapping[str, str]:
        return {name: law.dist for name, law in self.laws.items()}

    def formulas(self) -> Iterator[Use]:
        yield from super().formulas()
        for name, law in self.laws.items():
            yield from (Use(f"laws.{name}.params.{key}", text) for key, text in law.params.items())

    def laws_at(self, parameters: Parameters, library: ModuleType) -> dict[str, Distribution]:
        """The named laws at these parameters."""
        return {name: law.build(parameters, library) for name, law in self.laws.items()}

    def settings(self) -> np.ndarray:
        """A column for each swept parameter: its stated value, then the grid, in which the last varies fastest."""
        if not self.sweep:
            return np.zeros((1, 0))
        stated = self.resolve({}, np)
        grid = np.stack([axis.ravel() for axis in np.meshgrid(*self.sweep.values(), indexing="ij")], axis=-1)
        return np.vstack([[stated[name] for name in self.sweep], grid])

    @model_validator(mode="after")
    def _check_variations(self) -> Self:
        mentions = [("sweep", name) for name in self.sweep]
        if self.sensitivities:
            if not self.parameters:
                raise ValueError("sensitivities: expected `parameters` to vary")
            mentions += [("sensitivities.to", name) for name in self.sensitivities.to]
            known = [name for names in measure_names(self) for name in names]
            for name in self.sensitivities.of:
                if name not in known:
                    raise ValueError(f"sensitivities: {unknown('measure', name, known)}")
                if name in measure_names(self).curves and not self.times:
                    raise ValueError(f"sensitivities: expected `times` with {name}")
        for key, name in mentions:
            if name not in self.parameters:
                raise ValueError(f"{key}: {unknown('parameter', name, self.parameters)}")
        size = math.prod(len(grid) for grid in self.sweep.values())
        if size > MAX_SETTINGS:
            raise ValueError(f"sweep: expected at most {MAX_SETTINGS:,} settings, got {size:,}")
        if size * len(self.times) > MAX_SWEEP_POINTS:
            raise ValueError(f"sweep: expected settings times `times` to be at most {MAX_SWEEP_POINTS:,}")
        if (cells := size * self._values_in_setting()) > MAX_CELLS:
            raise ValueError(f"expected at most {MAX_CELLS:,} cells in the tables of results, got {cells:,}")
        return self

    def _values_in_setting(self) -> int:
        numbers, curves = measure_names(self)
        sizes = dict.fromkeys(numbers, 1) | dict.fromkeys(curves, len(self.times))
        if self.sensitivities is None:
            return sum(sizes.values())
        varied = len(self.sensitivities.to or self.parameters)
        return sum(sizes.values()) + 2 * varied * sum(sizes[name] for name in self.sensitivities.of)

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        with np.errstate(all="ignore"):
            swept = dict(zip(self.sweep, self.settings().T, strict=True))
        self.check_values(swept)
        for name, clock in self.laws.items():
            for given, where in [({}, ""), *((block, " (in the sweep)") for block in in_blocks(swept) if block)]:
                try:
                    with jax.enable_x64(True), np.errstate(all="ignore"):
                        early = clock.negative_share(self.resolve(given, np))
                except ValueError as error:
                    raise ValueError(f"laws.{name}.params: {error}{where}") from None
                if early > _NEGLIGIBLE:
                    found = f"this one is negative with probability {early:.2g}{where}"
                    raise ValueError(f"laws.{name}: expected a law of times, but {found}")
        return self
