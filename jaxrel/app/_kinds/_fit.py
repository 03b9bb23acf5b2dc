"""The `fit` kind: rank families on a sample, and report on the best."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import jax
import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from jaxrel.app._errors import InputError, unknown
from jaxrel.app._kinds import Kind
from jaxrel.app._kinds._laws import Family, Quantities, check_parameters
from jaxrel.app._lifetimes import read_sample
from jaxrel.app._output import Findings, Progress, Table, from_rows
from jaxrel.app._results import nullable
from jaxrel.app._schema import Config, File, Number, Probability, Text, Whole, listed
from jaxrel.data import Sample, dataset_names, load_dataset
from jaxrel.distributions import families
from jaxrel.inference import FitResult, Ranking, Status, rank_families
from jaxrel.inference._starts import placeholder

_COMMON = ("weibull", "lognormal", "loglogistic", "gamma", "exponential", "normal")
_SCORES = ("loglik", "aic", "aicc", "bic")
_FIELDS = ("value", "stderr", "lower", "upper")
_Estimates = dict[str, dict[str, float]]


class FitConfig(Config):
    """Data, the families to fit, and what to report of the best."""

    data: File | None = None
    dataset: str | None = None
    ignore: Annotated[list[Text], BeforeValidator(listed)] = Field(default_factory=list)
    dist: Annotated[list[Family], Field(min_length=1), BeforeValidator(listed)] = Field(default=list(_COMMON))
    fixed: dict[str, Number] = Field(default_factory=dict)
    criterion: Literal["aic", "aicc", "bic"] = "aic"
    quantities: Quantities = Field(default_factory=lambda: Quantities(b_lives=[10], mean=True))
    level: Probability = 0.95
    bootstrap: Annotated[Whole, Field(ge=0, le=10**7)] = 0
    plot: bool = True

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.data is None) == (self.dataset is None):
            raise ValueError("data: expected either `data`, the path of a table, or `dataset`, a bundled one")
        if self.dataset is not None and self.dataset not in dataset_names():
            raise ValueError(f"dataset: {unknown('data set', self.dataset, dataset_names())}")
        if 0 < self.bootstrap < 100:
            raise ValueError(f"bootstrap: expected 0, or at least 100 refits, got {self.bootstrap}")
        for family in self.dist if self.fixed else ():
            check_parameters("fixed", family, self.fixed)
            if len(self.fixed) == len(families()[family].parameter_names()):
                raise ValueError(f"fixed: expected at least one parameter of {family} to stay free")
        return self


@dataclass(frozen=True, kw_only=True)
class FitFindings(Findings):
    """Findings with the fits as `jaxrel fit --json` prints them."""

    fits: Sequence[dict[str, Any]] = ()


def run(config: FitConfig, progress: Progress) -> FitFindings:
    """Fit each family, rank them, and estimate the quantities under the best."""
    sample, source = _data(config)
    ranking = _rank(sample, config)
    results = ranking.fits
    estimates = {name: _parameters(result, config.level) for name, result in results.items()}
    fits = [_record(name, result, estimates[name]) for name, result in results.items()]
    family, best = next(iter(results.items()))

    values: dict[str, Any] = {"units": sample.units, "failures": sample.failures}
    notes = [f"{source}: {census(sample)}."]
    notes += [f"No {name} estimate: {result.message}" for name, result in results.items() if not result.converged]
    doubtful = [name for name, result in results.items() if result.converged and result.status != Status.CONVERGED]
    notes += [f"The {name} fit {results[name].message}" for name in doubtful]
    tables: dict[str, Table] = {"ranking": _ranking_table(ranking)} if len(results) > 1 else {}
    figures = {}
    if best.converged:
        estimates[family] |= _quantities(best, config)
        columns = {"": estimates[family]}
        held = "".join(f", {name} held at {value:g}" for name, value in config.fixed.items())
        choice = f"Best by {config.criterion.upper().replace('CC', 'Cc')}" if len(results) > 1 else "Fitted"
        notes.append(
            f"{choice}: {family}{held}, log-likelihood {best.loglik:.6g}. "
            f"Intervals are two-sided at {100 * config.level:g}%."
        )
        if config.bootstrap:
            columns["bootstrap_"], missing = _bootstrap(best, config, progress)
            values[f"{family}.bootstrap.missing"] = missing
            for name, estimate in columns["bootstrap_"].items():
                values |= {f"{family}.{name}.bootstrap.{field}": number for field, number in estimate.items()}
            notes.append(f"{config.bootstrap:,} bootstrap refits, of which {missing:,} gave no estimate.")
        tables["estimates"] = from_rows(
            [
                {"quantity": name} | {p + field: x for p, found in columns.items() for field, x in found[name].items()}
                for name in estimates[family]
            ]
        )
        if config.plot:
            from jaxrel.plots import probability_plot

            figures["probability_plot"] = probability_plot(sample, best, level=config.level).figure
    for name, result in results.items():
        values |= {f"{name}.{field}": getattr(result, field) for field in ("converged", *_SCORES)}
        values[f"{name}.ranking_weight"] = ranking.weight[name]
        for quantity, estimate in estimates[name].items():
            values |= {f"{name}.{quantity}{'' if f == 'value' else f'.{f}'}": x for f, x in estimate.items()}
    return FitFindings(
        values=values,
        tables=tables
        | {"data_as_read": {name: np.asarray(getattr(sample, name)) for name in ("lower", "upper", "count", "entry")}},
        figures=figures,  # type: ignore[arg-type]
        notes=notes,
        headline=list(tables),
        estimated=bool(best.converged),
        fits=fits,
    )


def _data(config: FitConfig) -> tuple[Sample, str]:
    if config.data is None:
        dataset = load_dataset(str(config.dataset))
        return dataset.sample, f"{dataset.credit}\nRead {dataset.name}"
    signed = all(np.less(placeholder(families()[name]).support()[0], 0) for name in config.dist)
    sample, used = read_sample(config.data, ignore=config.ignore, signed=signed)
    return sample, f"Read {', '.join(used)} from {config.data.name}"


def census(sample: Sample) -> str:
    """What a sample holds, in words."""
    count, lower, upper, entry = map(np.asarray, (sample.count, sample.lower, sample.upper, sample.entry))
    running = np.isposinf(upper)
    text = (
        f"{count.sum():,.0f} units, {count[~running].sum():,.0f} failures and {count[running].sum():,.0f} still running"
    )
    if inexact := count[~running & (lower < upper)].sum():
        text += f"; {inexact:,.0f} failures are known only to an interval"
    if late := count[np.isfinite(entry)].sum():
        text += f"; {late:,.0f} units entered late"
    return text


def _rank(sample: Sample, config: FitConfig) -> Ranking:
    chosen = {name: families()[name] for name in config.dist}
    try:
        ranking = rank_families(chosen, sample, criterion=config.criterion, fixed=config.fixed or None)
    except ValueError as error:
        raise InputError(str(error)) from None
    if len(chosen) > 1 and np.isinf(next(iter(ranking.score.values()))):
        raise InputError("criterion: there are too few units for AICc; expected aic or bic")
    return ranking


def _numbers(estimate: Any) -> dict[str, float]:
    return {field: float(getattr(estimate, field)) for field in _FIELDS}


def _parameters(result: FitResult, level: float) -> _Estimates:
    intervals = result.intervals(level=level)
    return {name: _numbers(intervals[name]) for name in intervals}


def _quantities(result: FitResult, config: FitConfig) -> _Estimates:
    functions = config.quantities.functions()
    found = jax.jit(lambda r: {name: r.estimate(f, level=config.level) for name, f in functions.items()})(result)
    return {name: _numbers(found[name]) for name in functions}


def _bootstrap(result: FitResult, config: FitConfig, progress: Progress) -> tuple[_Estimates, int]:
    functions = config.quantities.functions()
    found = result.estimate(
        lambda law: law.params | {name: function(law) for name, function in functions.items()},
        level=config.level,
        method="bootstrap",
        key=jax.random.key(config.seed),
        replicates=config.bootstrap,
        progress=progress("Bootstrap refits"),
    )
    estimates = {name: {field: float(getattr(found, field)[name]) for field in _FIELDS[1:]} for name in found.value}
    return estimates, int(found.missing)


def _ranking_table(ranking: Ranking) -> Table:
    return from_rows(
        [
            {"family": name}
            | {field: float(getattr(result, field)) for field in ("loglik", ranking.criterion)}
            | {"difference": ranking.difference[name], "weight": ranking.weight[name]}
            | {"parameters": ", ".join(f"{p} {x:.6g}" for p, x in result.params.items()) if result.converged else ""}
            for name, result in ranking.fits.items()
        ]
    )


def _record(family: str, result: FitResult, estimates: _Estimates) -> dict[str, Any]:
    return {
        "dist": family,
        **{
            "params" if field == "value" else field: {name: nullable(found[field]) for name, found in estimates.items()}
            for field in _FIELDS
        },
        **{field: nullable(getattr(result, field)) for field in _SCORES},
        "converged": bool(result.converged),
        "message": result.message,
    }


KIND = Kind(FitConfig, run)
