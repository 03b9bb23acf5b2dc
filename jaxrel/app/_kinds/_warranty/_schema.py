"""The keys of a `warranty` config."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxrel.app._config._schema import Config, File, Number, Positive, Probability, Text, Whole, listed
from jaxrel.app._kinds._fit._further._forecast import MOST_HORIZONS
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._kinds._laws import AnyFamily, Parameters, Quantities, several
from jaxrel.app._tables._warranty._options import WarrantyOptions


class WarrantyConfig(WarrantyOptions, Config):
    """Warranty records, the families to fit, and what to forecast."""

    data: File | None = None
    """A Nevada chart, or dates of sale and return, relative to the config. Required unless `chart` is given."""
    chart: Text | None = None
    """The same, written in the config as lines with commas, in place of `data`."""
    sales: File | None = None
    """A table of the units sold, by lot, date or serial number, if `data` holds only the returns."""
    dist: Annotated[list[AnyFamily], Field(min_length=1), BeforeValidator(several)] = Field(
        default=["weibull"], validate_default=True
    )
    """The families to fit, as in a `fit` config. The best by AIC makes the forecast."""
    fixed: Parameters = Field(default_factory=dict)
    """Parameters to hold at these values, such as `{shape: 2}`."""
    periods: Annotated[Whole, Field(ge=1, le=MOST_HORIZONS)] = 12
    """How many periods to forecast."""
    period: Positive = 1.0
    """The length of each, in the unit of time."""
    shipments: Annotated[list[Annotated[Whole, Field(ge=0)]], BeforeValidator(listed)] = Field(default_factory=list)
    """The units to be shipped in each of the coming periods. They enter service as the chart's lots did, and with
    dates in the middle of the period."""
    cost: Annotated[Number, Field(ge=0)] | None = None
    """The cost of one claim."""
    level: Probability = 0.95
    """The level of the two-sided bounds."""
    confidence: Annotated[Probability, Field(gt=0.5)] | None = None
    """In place of `level`, the confidence of one-sided bounds."""
    method: Literal["calibrated", "plug_in"] = "calibrated"
    """`calibrated` bounds allow for the error of the fit. `plug_in` ones take the fit as true, and are too narrow."""
    replicates: Annotated[Whole, Field(ge=100, le=10**5)] = 2000
    """The bootstrap refits behind calibrated bounds."""
    plot: bool = True
    """Whether to draw the forecast and the probability plot."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.data is None) == (self.chart is None):
            raise ValueError(
                "data: expected either `data`, the path of the records, or `chart`, the records themselves"
            )
        if self.confidence is not None and "level" in self.model_fields_set:
            raise ValueError("confidence: expected either this, for one-sided bounds, or the two-sided `level`")
        if len(self.shipments) > self.periods:
            raise ValueError(f"shipments: expected at most one for each of the {self.periods} `periods`")
        self.as_fit()._check_families()  # type: ignore[operator]
        return self

    def as_fit(self) -> FitConfig:
        """The fit that comes before the forecast."""
        shared = {name: getattr(self, name) for name in ("title", "seed", "dist", "fixed", "confidence", "plot")}
        level = self.level if self.confidence is None else round(2 * self.confidence - 1, 15)
        return FitConfig.model_construct(kind="fit", level=level, quantities=Quantities(), paper_table=False, **shared)
