"""The keys of a block diagram whose blocks are repaired."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxrel.app._config._schema import Number, Section, Text, Whole, listed
from jaxrel.app._errors import unknown
from jaxrel.app._kinds._fit._words import series
from jaxrel.app._kinds._system._diagram_schema import MAX_BLOCKS

_MOST_CELLS = 20_000_000


class Pool(Section):
    """Blocks of which some run while the rest stand by. A spare counts as working in the diagram."""

    blocks: Annotated[list[Text], Field(min_length=2, max_length=MAX_BLOCKS)]
    """The blocks. The spare that the diagram names first fills a vacancy at once, and runs until it fails."""
    running: Annotated[Whole, Field(ge=1)] = 1
    """How many of them run at once."""
    dormancy: Annotated[Number, Field(ge=0, le=1)] = 0.0
    """How fast a spare ages compared with service: 0 is cold standby, and more is warm."""

    @model_validator(mode="after")
    def _has_spares(self) -> Self:
        if self.running >= len(self.blocks):
            raise ValueError(f"running: expected fewer than the {len(self.blocks)} blocks, so that one stands by")
        return self


class SimulationSize(Section):
    """How much to simulate. Four times as much halves the Monte Carlo error."""

    events: Annotated[Whole, Field(ge=128_000, le=10**10)] = 2_000_000
    """The failures and repairs of blocks to follow for the long run, and as many again for the MTTF."""
    replicates: Annotated[Whole, Field(ge=100, le=10**6)] = 10_000
    """The number of missions, for the measures at `times`."""


class RepairKeys(Section):
    """A subclass declares `laws` and `times`, and overrides `block_laws` and `law_families`."""

    repairs: Annotated[dict[Text, Text], Field(max_length=2 * MAX_BLOCKS)] = Field(default_factory=dict)
    """The law of the time to repair a block of the diagram, which makes it new: by block, or by the law of life of
    several. Any other block is never repaired."""
    crews: Annotated[Whole, Field(ge=1, le=MAX_BLOCKS)] | None = None
    """How many repairs can go on at one time. Default: no repair waits."""
    order: Literal["arrival", "priority"] = "arrival"
    """A free crew takes the block that failed first (`arrival`), or that the diagram names first (`priority`)."""
    standby: Annotated[list[Pool], BeforeValidator(listed)] = Field(default_factory=list)
    """Groups of repaired blocks in cold or warm standby. Default: every block runs."""
    fails_while_down: bool = True
    """Whether repaired blocks go on ageing while the system is down."""
    simulation: SimulationSize = SimulationSize()
    """How much to simulate of a diagram with `repairs`. Default: 2,000,000 `events` and 10,000 `replicates`."""

    def block_laws(self) -> dict[str, str]:
        """The name of each block's law of life."""
        raise NotImplementedError

    def law_families(self) -> Mapping[str, str]:
        raise NotImplementedError

    def block_repairs(self) -> dict[str, str]:
        """The name of the law of repair of each block that has one."""
        found = {block: self.repairs.get(block, self.repairs.get(law)) for block, law in self.block_laws().items()}
        return {block: law for block, law in found.items() if law is not None}

    def never_repaired(self) -> list[str]:
        repairs = self.block_repairs()
        return [block for block in self.block_laws() if block not in repairs]

    def dependences(self) -> list[str]:
        """In words, each reason why the blocks are not independent."""
        lives, repairs, families = self.block_laws(), self.block_repairs(), self.law_families()
        found = []
        if self.crews and self.crews < len(repairs):
            found.append(
                f"{len(repairs)} blocks share {self.crews} crew{'s' * (self.crews > 1)}, in order of {self.order}"
            )
        for pool in self.standby:
            spares = f"age at {pool.dormancy:.3g} times the rate in service" if pool.dormancy else "do not age"
            found.append(f"{pool.running} of {series(pool.blocks)} run{'s' * (pool.running == 1)}, and spares {spares}")
        found += ["no block ages while the system is down"] * (not self.fails_while_down)
        fixed = [block for block, law in repairs.items() if families[law] == families[lives[block]] == "deterministic"]
        return found + [f"{series(fixed)} keep to fixed times"] * (len(fixed) > 1) if fixed else found

    def rules(self) -> dict[str, Any]:
        """These keys as `RepairableSystem.simulate` takes them."""
        return {
            "crews": self.crews,
            "order": self.order,
            "standby": {tuple(pool.blocks): pool.running for pool in self.standby} or None,
            "dormancy": {block: pool.dormancy for pool in self.standby for block in pool.blocks} or None,
            "fails_while_down": self.fails_while_down,
        }

    def describe_repairs(self) -> list[str]:
        """Sentences on the model that was read."""
        count, ties = len(self.block_laws()), self.dependences()
        notes = [
            f"{count} block{'s' * (count > 1)}, new at time 0. A repair makes a block new; the rest keep their age."
        ]
        apart = "Blocks are independent: no repair waits for a crew, and all go on ageing while the system is down."
        notes.append(f"Blocks depend on one another: {'; '.join(ties)}." if ties else apart)
        never = self.never_repaired()
        return notes + ([f"Never repaired, and so failed in the long run: {', '.join(never)}."] if never else [])

    def check_repairs(self, times: int) -> None:
        lives, laws = self.block_laws(), self.law_families()
        if not self.repairs:
            for key, field in RepairKeys.model_fields.items():
                if getattr(self, key) != field.get_default(call_default_factory=True):
                    raise ValueError(f"{key}: expected a `diagram` with `repairs`, as `jaxrel new repairable` shows")
            return
        if not lives:
            raise ValueError("repairs: expected a `diagram` of the blocks; a state model has repairs as `transitions`")
        known = [*lives, *lives.values()]
        for name, law in self.repairs.items():
            if name not in known:
                raise ValueError(f"repairs: {unknown('block or law of life', name, dict.fromkeys(known))}")
            if law not in laws:
                raise ValueError(f"repairs.{name}: {unknown('law', law, laws)}; give it under `laws`")
        pooled = [block for pool in self.standby for block in pool.blocks]
        for block in pooled:
            if block not in lives:
                raise ValueError(f"standby: {unknown('block', block, lives)}")
            if pooled.count(block) > 1:
                raise ValueError(f"standby: expected each block once, got {block!r} {pooled.count(block)} times")
        if times * self.simulation.replicates > _MOST_CELLS:
            raise ValueError(f"times: expected at most {_MOST_CELLS:,} pairs of a time and a simulated mission")
