"""`forecast`: how many of the units that still run will fail, under the best family."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxrel.app._config._schema import Positive, Section, expanded
from jaxrel.app._errors import InputError
from jaxrel.app._tables._options import setting

if TYPE_CHECKING:
    from jaxrel.app._kinds._fit._data import Data
    from jaxrel.app._kinds._fit._part import Part
    from jaxrel.app._kinds._fit._schema import FitConfig
    from jaxrel.inference import FitResult

MOST_HORIZONS = 240
_ALONE = "fit the units of one group or one setting alone"
_OBSTACLES = {
    "by": _ALONE,
    "covariates": _ALONE,
    "covariates_on": _ALONE,
    "stress": _ALONE,
    "steps": _ALONE,
    "cause": "leave it out, to forecast the failures of all modes together",
    "asset": "a forecast replaces no failed unit; `jaxrel new spares` does",
    "cluster": "the bounds take units to be independent",
    "states": "it needs lifetimes",
}


class ForecastKeys(Section):
    """The keys of a forecast."""

    forecast: Annotated[list[Positive], Field(max_length=MOST_HORIZONS), BeforeValidator(expanded)] = Field(
        default_factory=list
    )
    """Times from now, within which to forecast the failures of the running units: a number, a list or a range."""
    forecast_method: Literal["calibrated", "plug_in"] = "calibrated"
    """`calibrated` bounds allow for the error of the fit, by 2,000 refits. `plug_in` ones take the fit as true."""

    @model_validator(mode="after")
    def _forecasts_one_sample(self) -> Self:
        if not self.forecast:
            if self.forecast_method != "calibrated":
                raise ValueError(f"forecast_method: expected only with {setting('forecast', 'TIME')}")
            return self
        for key, remedy in _OBSTACLES.items():
            if getattr(self, key, None):
                raise ValueError(f"forecast: not combined with {setting(key)}; {remedy}")
        if getattr(self, "method", "mle") != "mle":
            raise ValueError("forecast: not combined with rank regression; expected the method mle")
        return self


def of_fit(config: FitConfig, data: Data, best: FitResult) -> Part:
    """The forecast for the suspended rows."""
    from jaxrel.app._kinds._fit._data import totals
    from jaxrel.app._kinds._warranty._forecast import Asked, forecast

    if not totals(data.sample)["suspensions"]:
        raise InputError("forecast: every unit has failed, so there is nothing to forecast")
    asked = Asked(sorted(set(config.forecast)), config.forecast_method)
    return forecast(config, data, best, asked, ["Every suspension is taken to be still in service."])
