"""A forecast of failures, as it joins the findings of a fit."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Literal

import jax
import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._kinds._fit._data import Data, last_ages, row_columns
from jaxrel.app._kinds._fit._estimates import quantity_records
from jaxrel.app._kinds._fit._part import Part
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._kinds._fit._words import FAR
from jaxrel.app._output._output import Figures, Record, Table
from jaxrel.app._output._terminal import aligned, paragraphs
from jaxrel.distributions import Distribution
from jaxrel.inference import Estimate, FitResult
from jaxrel.inference.internal import (
    by_element,
    law_in_words,
    parameter_in_words,
    rounded,
    rounded_interval,
    with_interval,
)
from jaxrel.planning import Forecast, forecast_failures

_FIELDS = ("value", "lower", "upper")


@dataclasses.dataclass(frozen=True)
class Asked:
    """The arguments of `forecast_failures`, with rising horizons, and the names of the periods if they have any."""

    horizons: Sequence[float]
    method: Literal["calibrated", "plug_in"]
    replicates: int = 2000
    limit: float | None = None
    cost: float | None = None
    shipments: tuple[np.ndarray, np.ndarray] | None = None
    periods: Sequence[str] = ()


def forecast(config: FitConfig, data: Data, best: FitResult, asked: Asked, premises: Sequence[str]) -> Part:
    """`premises` are sentences on which units are forecast."""
    sides: Record = {"confidence": config.confidence} if config.confidence else {"level": config.level}
    options = {name: getattr(asked, name) for name in ("method", "replicates", "limit", "cost", "shipments")}
    try:
        ahead = forecast_failures(
            best, data.sample, np.array(asked.horizons), key=jax.random.key(config.seed), **sides, **options
        )
    except ValueError as error:
        raise InputError(f"forecast: {error}") from None
    ahead = jax.device_get(ahead)
    found: dict[str, Estimate | Forecast | None] = {"failures": ahead.by_period, "total_failures": ahead}
    found |= {"cost": ahead.cost_by_period, "total_cost": ahead.cost}
    columns = {
        f"{name}_{field}".removesuffix("_value"): np.asarray(getattr(estimate, field), float)
        for name, estimate in found.items()
        if estimate is not None
        for field in _FIELDS
    }
    keys: Record = {"horizon": np.array(asked.horizons)} | ({"period": list(asked.periods)} if asked.periods else {})
    tables: dict[str, Table] = {
        "forecast": keys | {name: column for name, column in columns.items() if "failures" in name}
    }
    if asked.cost is not None:
        tables["forecast_cost"] = keys | {name: column for name, column in columns.items() if "cost" in name}
    values = {f"forecast.{name}": column for name, column in ({"horizon": keys["horizon"]} | columns).items()}
    values |= {f"forecast.last.{name}": column[-1] for name, column in columns.items() if name.startswith("total")}
    values |= {"forecast.at_risk": int(ahead.at_risk), "forecast.missing": int(ahead.missing)}
    notes = [*premises, _method(ahead, asked)]
    _warn_of_extrapolation(data, asked, law_in_words(best.model))
    rows = {
        f"{at:.12g}": {name: column[row] for name, column in columns.items()} for row, at in enumerate(asked.horizons)
    }
    record = {"method": ahead.method, "at_risk": int(ahead.at_risk), "horizons": quantity_records(rows)}
    text = [paragraphs(notes), *(_text(table, name, data.unit) for name, table in tables.items())]
    figures = _figures(ahead, best, data.unit) if config.plot else {}
    return Part(values, tables, "\n\n".join(text), notes, {"forecast": record}, figures, _lead(ahead, asked, data.unit))


def _lead(ahead: Forecast, asked: Asked, unit: str | None) -> str:
    one_sided = ahead.level is None
    total, least, most = (float(getattr(ahead, field)[-1]) for field in _FIELDS)
    span = rounded(asked.horizons[-1], digits=6)
    span = f"a further time of {span}" if not unit else f"the next {span} {unit}".replace(f" 1 {unit}", f" {unit[:-1]}")
    whose = f"the {float(ahead.at_risk):,.0f} units {'in service' if asked.limit is None else 'under warranty'}"
    whose += "" if asked.shipments is None else f" and the {asked.shipments[1].sum():,.0f} still to come"
    shown, fewest, greatest = _counts(total, least, most)
    text = f"In {span}, expect {shown} failures ({'at most' if one_sided else f'{fewest} to'} {greatest}) among {whose}"
    if asked.cost:
        cost = with_interval(asked.cost * total, np.nan if one_sided else asked.cost * least, asked.cost * most)
        text += f", at a cost of {cost}"
    ignores = ", if the fitted law is true" * (ahead.method == "plug_in")
    return f"{text}, with {100 * (ahead.level or ahead.confidence):.12g}% confidence{ignores}."


def _counts(value: float, lower: float, upper: float) -> tuple[str, ...]:
    """Small bounds stay whole, and large ones are rounded outwards."""
    if value >= 1000:
        return rounded_interval(value, lower, upper)
    return rounded(value, digits=2) if value < 10 else f"{value:,.0f}", rounded(lower), rounded(upper)


def _method(ahead: Forecast, asked: Asked) -> str:
    sides = f"two-sided at {100 * ahead.level:.12g}%" if ahead.level else f"one-sided at {100 * ahead.confidence:.12g}%"
    how = "They take the fitted law as true, so they are too narrow."
    if ahead.method == "calibrated":
        how = (
            f"They allow for the error of the fit, by {asked.replicates:,} refits, of which "
            f"{int(ahead.missing):,} gave no estimate. They do not allow for the choice of family."
        )
    return f"The forecast replaces no failed unit. Its prediction bounds are {sides}. {how}"


def _warn_of_extrapolation(data: Data, asked: Asked, law: str) -> None:
    lower, upper, count, _ = row_columns(data.sample).values()
    last, oldest = last_ages(data.sample).max(), lower[np.isposinf(upper) & (count > 0)].max(initial=0.0)
    if (reach := min(oldest + asked.horizons[-1], asked.limit or np.inf)) > FAR * last:
        warnings.warn(
            f"the forecast reaches the age of {reach:.4g}, far beyond the data, which end at {last:.4g}: it holds only "
            f"if the {law} law does, and its bounds do not allow for that",
            stacklevel=2,
        )


def _text(table: Table, name: str, unit: str | None) -> str:
    noun = "cost" if name.endswith("cost") else "failures"
    keys = [key for key in ("horizon", "period") if key in table]
    header = [{"horizon": f"{unit or 'time'} from now"}.get(key, key) for key in keys]
    rows = [[f"{horizon:,.6g}", *others] for horizon, *others in zip(*(table[key] for key in keys), strict=True)]
    for stem in (noun, f"total_{noun}"):
        header += [stem.replace("_", " "), "lower", "upper"]
        for row, *cells in zip(rows, *(table[stem + end] for end in ("", "_lower", "_upper")), strict=True):
            row += _counts(*cells)
    return aligned(header, rows)


def law_lines(law: Distribution) -> list[str]:
    """A law and its parameters, for the box of a figure."""
    values = by_element(law.params)
    words = [f"{parameter_in_words(law, name)}: {rounded(float(value))}" for name, value in values.items()]
    return [law_in_words(law), *words[:6]]


def _figures(ahead: Forecast, best: FitResult, unit: str | None) -> Figures:
    from jaxrel.plots import figure, forecast_plot

    figures = {}
    for name in ("forecast", "forecast_by_period")[: len(ahead.horizons)]:
        figures[name], ax = figure()
        forecast_plot(ahead, by_period=name != "forecast", unit=unit, lines=law_lines(best.model), ax=ax)
    return figures
