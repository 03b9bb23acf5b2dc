"""The keys of a `fleet` config."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxrel.app._config._schema import Config, File, Number, Positive, Probability, Section, Text, expanded, listed
from jaxrel.app._kinds._laws import AnyFamily, NamesFamily
from jaxrel.app._tables._options import TableOptions

_MOST_AGES = 1000


class AssetHistory(Section):
    """The ages at which one asset failed, and between which it was observed."""

    failures: Annotated[list[Positive], BeforeValidator(listed)] = Field(default_factory=list)
    """The asset's age at each failure, not the time since the one before."""
    end: Positive | None = None
    """The age to which it was observed. Default: its last failure, which then ended observation."""
    entry: Annotated[Number, Field(ge=0)] = 0.0
    """The age from which it was observed."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.failures != sorted(self.failures):
            raise ValueError("failures: expected ages in rising order, and not the times between failures")
        if self.end is None and not self.failures:
            raise ValueError("end: missing; an asset that never failed needs the age to which it was observed")
        if self.end is not None and self.end < max(self.failures, default=0):
            raise ValueError(f"end: expected an age no earlier than the last failure, at {self.failures[-1]:g}")
        if self.entry >= (self.failures or [self.end or 0])[0]:
            raise ValueError("entry: expected an age before the first failure and the end")
        return self


class FleetConfig(NamesFamily, TableOptions, Config):
    """The failures of assets that are repaired, and what to report of them."""

    idle_keys = ("mode", "lower", "upper")

    data: File | None = None
    """A table, relative to the config: work orders, rows of (start, stop], or the age at each failure. Without `asset`
    it holds the ages of a single system. Required unless `histories` is given."""
    histories: dict[Text, AssetHistory] = Field(default_factory=dict)
    """In place of `data`, the history of each asset, by its name."""
    dist: AnyFamily = Field(default="weibull", validate_default=True)  # type: ignore[assignment]
    """The family of a new asset's life, for renewal and imperfect repair: the name of its class in lower case, or your
    own, as `laws.py:Name`, which runs that code."""
    at: Annotated[list[Positive], Field(max_length=_MOST_AGES), BeforeValidator(expanded)] = Field(default_factory=list)
    """The ages at which to give the MTBF of the Crow-AMSAA model, beside the greatest observed."""
    level: Probability = 0.95
    """The level of the two-sided intervals, and of the verdict on renewal."""
    plot: bool = True
    """Whether to draw the mean cumulative function and the growth plot."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.data is None) == (not self.histories):
            raise ValueError("data: expected either `data`, the path of a table, or `histories`")
        for key, value in self.reading().items():
            if value != TableOptions.model_fields[key].default:
                if key in self.idle_keys:
                    raise ValueError(f"{key}: not for a fleet, in which every failure counts, at its very age")
                if self.histories and key != "unit":
                    raise ValueError(f"{key}: expected only with `data`, since `histories` have no columns")
        if not self.dist.names():
            raise ValueError(f"dist: expected a family with parameters to fit, but {self.dist} has none")
        return self
