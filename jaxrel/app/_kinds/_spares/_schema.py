"""The keys of a `spares` config."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxrel.app._config._schema import Config, Positive, Probability, Times, Whole, listed
from jaxrel.app._kinds._system._schema import RecordedLaw


class SparesConfig(Config):
    """The life of a part, the places that use it, and the protection that is wanted."""

    law: RecordedLaw
    """The life of a part: a family with its `params`, or with records to fit, as a law of a `system` config."""
    horizon: Positive
    """The time that the stock must last with nothing added, in the unit of the law."""
    units: Annotated[list[Annotated[Whole, Field(ge=1, le=10**9)]], Field(min_length=1), BeforeValidator(listed)] = (
        Field([1])
    )
    """The number of places that each hold one part, or with `ages` the number at each age."""
    ages: Annotated[Times, Field(max_length=1000)] = Field(default_factory=list)
    """The ages of the parts now in place. Default: all are new."""
    confidence: Probability = 0.95
    """The wanted probability that the stock lasts."""
    replicates: Annotated[Whole, Field(ge=0, le=10**5)] = 2000
    """The bootstrap refits that carry the error of a fit: at least 100, or 0 to take the fitted law as true."""
    plot: bool = True
    """Whether to draw protection against stock."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.units) not in (1, len(self.ages)):
            raise ValueError("units: expected one number, or one for each of the `ages`")
        if 0 < self.replicates < 100:
            raise ValueError(f"replicates: expected 0, or at least 100 refits, got {self.replicates}")
        if self.law.priors:
            raise ValueError("law: priors: expected none, since the error of the fit comes from the bootstrap")
        return self

    def places(self) -> int:
        return sum(self.units) * (len(self.ages) or 1) // len(self.units)
