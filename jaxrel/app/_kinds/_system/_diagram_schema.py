"""The keys of a block diagram and of a maintenance policy."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from jaxrel.app._config._arrangement import GROUPS, Nested
from jaxrel.app._config._schema import Number, Positive, Section, Text
from jaxrel.app._errors import unknown

if TYPE_CHECKING:
    from jaxrel.systems import Structure

MAX_BLOCKS = 200
MAX_MENTIONS = 5000
MAX_NESTING = 20

Parts = Annotated[list["Diagram"], Field(min_length=1, max_length=MAX_BLOCKS, fail_fast=True)]
Sets = Annotated[list[Annotated[list[Text], Field(min_length=1)]], Field(min_length=1, max_length=MAX_MENTIONS)]
Ends = Annotated[list[Text], Field(min_length=2, max_length=2)]


class Diagram(Nested):
    """One block, which may be written as its name alone, or an arrangement. A name used twice is one shared block."""

    state_keys: ClassVar[tuple[str, ...]] = ("block",)
    ways: ClassVar[tuple[str, ...]] = (*GROUPS, "paths", "cuts", "network")

    block: Text | None = None
    """The name of a block. It has the law of that name, unless `blocks` gives it another."""
    series: Parts | None = None
    """Parts that must all work."""
    parallel: Parts | None = None
    """Parts of which one must work."""
    k_out_of_n: Parts | None = None
    """Parts of which `k` must work."""
    paths: Sets | None = None
    """Sets of blocks. It works while all of some set work."""
    cuts: Sets | None = None
    """Sets of blocks. It fails once all of some set have failed."""
    network: Annotated[dict[Text, Ends], Field(min_length=1, max_length=MAX_BLOCKS)] | None = None
    """For each block, the two nodes that it joins, both ways. Nodes never fail."""
    terminals: Annotated[list[Text], Field(min_length=2, max_length=MAX_BLOCKS)] | None = None
    """The nodes of `network` that must stay joined. Required with it."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.network is None) != (self.terminals is None):
            raise ValueError(
                "expected `network` and `terminals` together, as in {network: {a: [s, t]}, terminals: [s, t]}"
            )
        nodes = [node for ends in (self.network or {}).values() for node in ends]
        for node in self.terminals or ():
            if node not in nodes:
                raise ValueError(f"terminals: {unknown('node', node, nodes)}")
        for names in [[part.block for part in self.parts() if part.block], *(self.paths or self.cuts or ())]:
            if twice := [name for name, count in Counter(names).items() if count > 1]:
                name = f"{twice[0]:.40}"
                raise ValueError(
                    f"{name!r} is listed twice side by side, but a name is one unit; for two alike, expected two "
                    f"names, with `blocks: {{{name}_1: {name}, {name}_2: {name}}}`"
                )
        if self.depth() > MAX_NESTING:
            raise ValueError(f"expected arrangements nested at most {MAX_NESTING} deep")
        return self

    def depth(self) -> int:
        """How deep its arrangements are nested."""
        return 0 if self.block is not None else 1 + max((part.depth() for part in self.parts()), default=0)

    def mentions(self, place: str = "diagram") -> Iterator[tuple[str, str]]:
        """The key and the name of each block, as often as it appears."""
        if self.block is not None:
            yield place, self.block
        for way in GROUPS:
            for index, part in enumerate(getattr(self, way) or ()):
                yield from part.mentions(f"{place}.{way}.{index}")
        for way in ("paths", "cuts"):
            for index, names in enumerate(getattr(self, way) or ()):
                yield from ((f"{place}.{way}.{index}", name) for name in names)
        yield from ((f"{place}.network", name) for name in self.network or ())

    def build(self) -> "Structure":
        """The structure that it describes."""
        from jaxrel.systems import Structure, k_out_of_n, parallel, series

        if self.paths or self.cuts:
            return Structure.from_paths(self.paths) if self.paths else Structure.from_cuts(self.cuts or ())
        if self.network:
            return Structure.from_network({name: (a, b) for name, (a, b) in self.network.items()}, self.terminals or ())
        if self.block is not None:
            return series(self.block)
        parts = [part.build() if part.block is None else part.block for part in self.parts()]
        return k_out_of_n(self.k, *parts) if self.k else series(*parts) if self.series else parallel(*parts)


class PolicyKeys(Section):
    """A policy of planned replacement with its costs."""

    policy: Literal["age", "block", "periodic"] = "age"
    """`age` renews at an age or at failure; `block` at fixed times and at each failure; `periodic` at fixed times
    alone, with minimal repairs between. These are `age_replacement`, `block_replacement` and `periodic_replacement`."""
    preventive_cost: Positive
    """The cost of a planned replacement, in any one currency."""
    failure_cost: Positive | None = None
    """The whole cost of a replacement at failure. Required with `age` and `block`."""
    repair_cost: Positive | None = None
    """The cost of one minimal repair, which leaves the failure rate as it was. Required with `periodic`."""
    discount: Annotated[Number, Field(ge=0)] = 0.0
    """A continuous rate at which to discount costs, per unit of the laws' time."""
    period: Positive | None = None
    """Replace only at multiples of this time. Default: at any time."""

    @model_validator(mode="after")
    def _its_own_cost(self) -> Self:
        wanted, other = ("failure_cost", "repair_cost")[:: -1 if self.policy == "periodic" else 1]
        if getattr(self, other) is not None:
            raise ValueError(f"{other}: expected `{wanted}` in its place with policy {self.policy}")
        if getattr(self, wanted) is None:
            raise ValueError(f"{wanted}: missing; expected it with policy {self.policy}")
        return self


class Maintenance(PolicyKeys):
    """A policy of planned replacement, whose best age is sought."""

    law: Text | None = None
    """The name of the law of the unit that is replaced. Default: the whole diagram, or the only law."""
