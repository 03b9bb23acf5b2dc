"""Parts in series, in parallel or in a vote: what a `structure` of components and a block `diagram` have in common."""

from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from jaxrel.app._config._schema import Section, Whole
from jaxrel.app._config._yaml_values import is_null

GROUPS = ("series", "parallel", "k_out_of_n")


class Nested(Section):
    """A subclass declares `ways`, which include GROUPS as lists of itself. A bare name goes under its state key."""

    ways: ClassVar[tuple[str, ...]] = GROUPS

    k: Annotated[Whole, Field(ge=1)] | None = None
    """How many of `k_out_of_n` must work. Required with it."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, content: object) -> object:
        (key,) = cls.state_keys
        if isinstance(content, list):
            raise ValueError("expected {series: [...]} or {parallel: [...]}, got a bare list")
        if not isinstance(content, dict):
            return {key: content}
        # Alone, null is a name. Beside parts it leaves the key out, as in a resolved config.
        has_parts = any(not is_null(content.get(way)) for way in cls.ways)
        return {name: value for name, value in content.items() if not (has_parts and name == key and is_null(value))}

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        given = [way for way in (*self.state_keys, *self.ways) if getattr(self, way) is not None]
        if len(given) != 1:
            raise ValueError(f"expected exactly one of: a {self.state_keys[0]}'s name, {', '.join(self.ways)}")
        if (self.k is None) == (given == ["k_out_of_n"]):
            raise ValueError("expected `k_out_of_n` and `k` together, as in {k_out_of_n: [a, b, c], k: 2}")
        if self.k and self.k > len(self.parts()):
            raise ValueError(f"k: expected at most n = {len(self.parts())}, the number of parts listed, got {self.k}")
        return self

    def parts(self) -> list[Self]:
        """The arrangements directly inside it."""
        return next(filter(None, (getattr(self, way) for way in GROUPS)), [])
