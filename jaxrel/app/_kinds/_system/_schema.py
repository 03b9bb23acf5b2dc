"""The `system` config: a state model, a block diagram or a maintenance policy, with laws that are fitted to records."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import jax
from pydantic import BeforeValidator, Field, model_validator

from jaxrel.app._config._schema import Config, File, Probability, Text, Times, Whole, listed
from jaxrel.app._errors import suggestion, unknown
from jaxrel.app._kinds._laws import ClockFamily, Law, NamesFamily, Parameters, PosteriorKeys, Prior
from jaxrel.app._kinds._system._diagram_schema import MAX_BLOCKS, MAX_MENTIONS, Diagram, Maintenance
from jaxrel.app._kinds._system._repair_schema import RepairKeys
from jaxrel.app._states._formulas import Name
from jaxrel.app._states._section import Names, StateSection
from jaxrel.app._tables import TableOptions
from jaxrel.distributions import Distribution
from jaxrel.inference.internal import Restrictions, placeholder

LEAST_DRAWS = 100
_MOST_BLOCK_TIMES = 10_000
_MOST_CELLS = 100_000_000
_IN_PLACE_OF = {
    "discount": "a policy's rate goes under `maintenance`",
    "components": "give each block its law under `blocks`",
    "structure": "write the arrangement under `diagram`",
}


class RecordedLaw(NamesFamily, TableOptions):
    """A family with its records, or a known law with its `params`."""

    dist: ClockFamily
    """The family, as the name of its class in lower case; `deterministic` for a fixed time `value`; your own, as
    `laws.py:Name` or `package.module:Name`, which runs that code; or a combination, such as `shifted(weibull)`."""
    params: Parameters = Field(default_factory=dict)
    """The value of every parameter of a law that is known, in place of records."""
    data: File | None = None
    """A table of records, relative to the config. The keys that say how to read it go beside this one."""
    times: Times = Field(default_factory=list)
    """Completed lives or repairs, in the model's unit of time, in place of `data`."""
    running: Times = Field(default_factory=list)
    """The ages of units that are still running, beside `times`."""
    fixed: Parameters = Field(default_factory=dict)
    """Parameters to hold at these values while the rest are fitted, such as `{shape: 2}`."""
    priors: dict[Text, Prior] = Field(default_factory=dict)
    """For some free parameters, a law, `flat`, or `reciprocal` (density 1/x). A shared group takes one. Default: a
    weak prior that is centred on the estimate."""

    def free(self) -> list[str]:
        """The parameters to estimate."""
        if self.params or self.dist.is_fixed_time() or (self.dist.has_values and not self._sources()):
            return []
        return [name for name in self.dist.parameters() if name not in self.held()]

    def held(self) -> dict[str, Any]:
        """`fixed` as the library takes it."""
        return self.dist.gathered(self.fixed)

    def _sources(self) -> int:
        return (self.data is not None) + bool(self.times or self.running)

    def known(self) -> Distribution:
        """The law itself, if nothing is free."""
        return self.dist.build(self.params)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        sources = self._sources()
        given_whole = bool(self.params) or not self.dist.names() or (self.dist.has_values and not sources)
        if given_whole and (sources or self.fixed):
            raise ValueError("params: expected no records and no `fixed` with a known law; to hold a few, use `fixed`")
        if self.dist.is_fixed_time() and not given_whole:
            raise ValueError("params: expected a time, such as {value: 8}, since a fixed time is never fitted")
        with jax.enable_x64(True):
            key = "params" if self.params else "fixed"
            self.dist.check(key, self.params or self.fixed, whole=given_whole)
        if self.data is None and (given := [key for key, value in self.reading().items() if value and key != "unit"]):
            raise ValueError(f"{given[0]}: says how to read a table, so expected `data`, the path of one")
        if self.cause is not None and not self.mode:
            raise ValueError(
                "cause: expected `mode` too, the failure modes that this law is of; the others are suspended"
            )
        if not (self.free() or given_whole):
            raise ValueError("fixed: expected a free parameter to fit to the records; write a known law with `params`")
        if self.free() and sources != 1:
            raise ValueError("data: expected either `data`, the path of a table, the records as `times`, or `params`")
        if self.free() and (edge := placeholder(self.dist.model).edge_parameter()) in self.free():
            raise ValueError(f"fixed: expected a value for {edge}, which starts the support and has no standard error")
        for name in self.priors:
            if name not in self.free():
                raise ValueError(f"priors: {unknown('free parameter', name, self.free())}")
        return self


class SystemPosterior(PosteriorKeys):
    """How the posterior is drawn. The method, or the number of draws, may be written alone."""

    method: Literal["nuts", "importance", "laplace"] = "nuts"
    """The method, as for `bayes.posterior`. `importance` and `laplace` are quicker, and need ample records."""
    draws: Annotated[Whole, Field(ge=0, le=10**6)] = 1000
    """The number of draws, at least 100, or 0 for no posterior; with `nuts`, from each of four chains."""


class SystemConfig(RepairKeys, StateSection, Config):
    """A model, the records of its laws, and the intervals to give."""

    idle_keys: ClassVar[tuple[str, ...]] = ("components", "structure")

    laws: Annotated[dict[Name, RecordedLaw], Field(min_length=1)]
    """Laws by name, each with its records or its `params`. All must be in one unit of time, which a header or
    `unit` may state. Stated units that differ are refused."""
    diagram: Diagram | None = None
    """A block diagram, in place of a state model. Its blocks are new at time 0, and without `repairs` are
    independent and not repaired."""
    blocks: Annotated[dict[Text, Text], Field(max_length=MAX_BLOCKS)] = Field(default_factory=dict)
    """The law of each block of the diagram that is not named after its law."""
    importance: bool = True
    """Whether to give the importance of each block, which takes most of the time for a large diagram."""
    maintenance: Maintenance | None = None
    """A replacement policy, for the diagram or for one law. It does not go with a state model."""
    shared: Annotated[list[Names], BeforeValidator(listed)] = Field(default_factory=list)
    """Parameters that are equal among the laws: `[shape]` for every free shape, or `[[a.shape, b.shape]]`."""
    level: Probability = 0.95
    """The level of the two-sided intervals."""
    bootstrap: Annotated[Whole, Field(ge=0, le=10**6)] = 2000
    """The number of refits, at least 100, or 0 for none. Each draws the units of every sample with replacement."""
    posterior: SystemPosterior = SystemPosterior()
    """How the posterior is drawn: `method` and `draws`, or either alone, so 0 is none. Default: 1000 draws from
    each of four chains by `nuts`."""

    def law_families(self) -> Mapping[str, str]:
        return {name: law.dist for name, law in self.laws.items()}

    def is_state_model(self) -> bool:
        return self.diagram is None and self.maintenance is None

    def block_laws(self) -> dict[str, str]:
        """The name of each block's law, with the blocks in order of appearance."""
        return {name: self.blocks.get(name, name) for _, name in self.diagram.mentions()} if self.diagram else {}

    def maintained(self) -> str | None:
        """The law that the policy is for, unless it is for the whole diagram."""
        if self.maintenance and self.maintenance.law is not None:
            return self.maintenance.law
        return None if self.diagram else next(iter(self.laws))

    def laws_used(self) -> list[str]:
        if self.is_state_model():
            return super().laws_used()
        used = {*self.block_laws().values(), *self.block_repairs().values(), self.maintained()}
        return [name for name in self.laws if name in used]

    def fitted(self) -> dict[str, RecordedLaw]:
        """The laws that have records."""
        return {name: law for name, law in self.laws.items() if law.free()}

    def model(self) -> dict[str, type[Distribution]]:
        """Their families."""
        return {name: law.dist.model for name, law in self.fitted().items()}

    def free(self) -> list[str]:
        """The full name of each parameter that is not fixed."""
        return [f"{name}.{parameter}" for name, law in self.laws.items() for parameter in law.free()]

    def groups(self) -> list[list[str]]:
        """The groups of equal parameters. A bare name stands for every free parameter of that name."""
        return [[full for name in group for full in self._named(name)] for group in self.shared]

    def _named(self, name: str) -> list[str]:
        return [name] if "." in name else [full for full in self.free() if full.endswith(f".{name}")]

    def restrictions(self) -> Restrictions:
        """The options of a fit."""
        fixed = {f"{name}.{key}": value for name, law in self.fitted().items() for key, value in law.held().items()}
        return {"fixed": fixed, "shared": self.groups()}

    def priors(self) -> dict[str, Law | str]:
        """The stated priors, by full name."""
        return {f"{name}.{key}": prior for name, law in self.laws.items() for key, prior in law.priors.items()}

    def shares_without_prior(self) -> list[str]:
        """The free vectors of shares that have no stated prior, of their own or through a shared group."""
        stated = {name for group in self.groups() if self.priors().keys() & group for name in group} | {*self.priors()}
        shares = (f"{name}.{key}" for name, law in self.laws.items() for key in law.dist.shares())
        followers = {name for group in self.groups() for name in group[1:]}
        return [name for name in shares if name in self.free() and name not in stated | followers]

    def _check_without_states(self) -> None:
        other, shared = "diagram" if self.diagram else "maintenance", ["times", "unit", *["grid"] * bool(self.repairs)]
        for key, field in StateSection.model_fields.items():
            if key not in shared and getattr(self, key) != field.get_default(call_default_factory=True):
                hint = _IN_PLACE_OF.get(key, "leave one of them out")
                raise ValueError(f"{key}: belongs to a state model, so expected this or `{other}`, not both; {hint}")
        if self.diagram:
            self._check_blocks(self.diagram)
        if self.maintenance and self.maintenance.law is None and not self.diagram and len(self.laws) > 1:
            raise ValueError(f"maintenance: expected a `diagram`, or `law` with one of: {', '.join(self.laws):.200}")
        if (law := self.maintained()) is not None and law not in self.laws:
            hint = f"; the block {law!r} has the law {self.blocks[law]!r}" if law in self.blocks else ""
            raise ValueError(f"maintenance.law: {unknown('law', law, self.laws)}{hint}")
        if self.repairs and self.maintenance:
            raise ValueError("maintenance: prices a unit that is replaced at once, so expected this or `repairs`")
        if not self.repairs and (fixed := [name for name in self.laws_used() if self.laws[name].dist.is_fixed_time()]):
            raise ValueError(f"laws.{fixed[0]}: expected a law with a density for `{other}`, got a fixed time")
        if (pairs := len(self.times) * max(len(self.block_laws()), 1)) > _MOST_BLOCK_TIMES:
            raise ValueError(
                f"times: expected at most {_MOST_BLOCK_TIMES:,} pairs of a block and a time, got {pairs:,}"
            )
        if self.fitted() and not self.repairs and pairs * (self.bootstrap + 4 * self.posterior.draws) > _MOST_CELLS:
            raise ValueError(f"times: expected at most {_MOST_CELLS:,} triples of a block, a time and a draw")

    def _check_blocks(self, diagram: Diagram) -> None:
        mentions, names = list(diagram.mentions()), self.block_laws()
        if len(names) > MAX_BLOCKS or len(mentions) > MAX_MENTIONS:
            found = f"got {len(names):,}, named {len(mentions):,} times"
            raise ValueError(f"diagram: expected at most {MAX_BLOCKS} blocks, named {MAX_MENTIONS:,} times; {found}")
        for name, law in self.blocks.items():
            if law not in self.laws:
                raise ValueError(f"blocks.{name}: {unknown('law', law, self.laws)}")
        for key, name in mentions:
            if names[name] not in self.laws:
                found = unknown("block", name, [*self.blocks, *self.laws])
                raise ValueError(f"{key}: {found}; give a block its law under `blocks`")
            if "." in name or not name:
                raise ValueError(f"{key}: expected a name without a full stop, got {name!r}")
        if idle := [name for name in self.blocks if name not in names]:
            raise ValueError(f"blocks.{idle[0]}: expected `diagram` to name it{suggestion(idle[0], names)}")

    @model_validator(mode="after")
    def _check_estimation(self) -> Self:
        if self.blocks and not self.diagram:
            raise ValueError("blocks: expected a `diagram` that arranges them")
        if not self.is_state_model():
            self._check_without_states()
        elif not self.fitted():
            raise ValueError("laws: expected records for at least one law; with none, use `kind: markov`")
        self.check_repairs(len(self.times))
        # Records that the model does not use still inform a parameter that they share.
        lending = {name.partition(".")[0] for group in self.groups() for name in group if not self.is_state_model()}
        if idle := [name for name in self.fitted() if name not in {*self.laws_used(), *lending}]:
            place = "one of `transitions` to name it in place of a rate"
            place = place if self.is_state_model() else "`diagram`, `blocks`, `repairs` or `maintenance.law` to name it"
            raise ValueError(f"laws.{idle[0]}: expected {place}")
        for key, count in (("bootstrap", self.bootstrap), ("posterior.draws", self.posterior.draws)):
            if 0 < count < LEAST_DRAWS:
                raise ValueError(f"{key}: expected 0, or at least {LEAST_DRAWS}, got {count}")
        for given, group in zip(self.shared, self.groups(), strict=True):
            if len(group) < 2:
                expected = "a name that several laws have free, as in [shape], or a group, as in [[a.shape, b.shape]]"
                raise ValueError(f"shared: expected {expected}; got {', '.join(given)!r}")
            for name in group:
                if name not in self.free():
                    raise ValueError(f"shared: {unknown('free parameter', name, self.free())}")
            if len(stated := [name for name in group if name in self.priors()]) > 1:
                raise ValueError(f"shared: expected one prior for {' and '.join(stated)}, which are one parameter")
        self.check_values({})
        return self
