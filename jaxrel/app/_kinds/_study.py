"""The `study` kind: how well maximum likelihood does at each sample size."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from jaxrel.app._kinds import Kind
from jaxrel.app._kinds._laws import Law, Quantities
from jaxrel.app._output import Findings, Progress, from_rows
from jaxrel.app._schema import Config, Positive, Probability, Section, Whole, listed
from jaxrel.data import Complete, RandomCensoring, TypeI, TypeII
from jaxrel.inference import StudyResult, study

_MEASURES = ("bias", "rmse", "coverage", "length")
# Each scheme, and the key that sets it.
_SCHEMES = {"complete": None, "type1": "time", "type2": "failures", "random": "law"}


class Censoring(Section):
    """When the test of a unit stops."""

    scheme: Literal["complete", "type1", "type2", "random"] = "complete"
    time: Positive | None = None
    failures: Annotated[Whole, Field(ge=1)] | None = None
    law: Law | None = None

    @model_validator(mode="after")
    def _one_setting(self) -> Self:
        for scheme, key in _SCHEMES.items():
            if key and (getattr(self, key) is None) == (scheme == self.scheme):
                raise ValueError(f"expected `{key}` with scheme {scheme}, and with no other")
        return self

    def build(self, units: int) -> Any:
        """The scheme for a test of this many units."""
        if self.time is not None:
            return TypeI(units, jnp.asarray(self.time))
        if self.failures is not None:
            return TypeII(units, self.failures)
        return Complete(units) if self.law is None else RandomCensoring(units, self.law.build())


class StudyConfig(Config):
    """A true law, the tests to simulate from it, and what to estimate."""

    law: Law
    sizes: Annotated[list[Annotated[Whole, Field(ge=1, le=10**7)]], Field(min_length=1), BeforeValidator(listed)]
    censoring: Censoring = Field(default_factory=Censoring)
    quantities: Quantities = Field(default_factory=Quantities)
    replicates: Annotated[Whole, Field(ge=2, le=10**8)] = 1000
    level: Probability = 0.95

    @model_validator(mode="after")
    def _enough_units(self) -> Self:
        if (self.censoring.failures or 0) > min(self.sizes):
            raise ValueError(f"censoring.failures: expected at most the smallest size, {min(self.sizes)}")
        return self


def run(config: StudyConfig, progress: Progress) -> Findings:
    """One study for each size. Its key comes from the size, so adding a size changes no other result."""
    results = [
        study(
            config.law.build(),
            config.censoring.build(size),
            key=jax.random.fold_in(jax.random.key(config.seed), size),
            replicates=config.replicates,
            quantities=config.quantities.functions(),
            level=config.level,
            progress=progress(f"Samples of {size}"),
        )
        for size in config.sizes
    ]
    names = list(results[0].truth)
    fields = [*(field for measure in _MEASURES for field in (measure, f"{measure}_error")), "missing"]
    values: dict[str, Any] = {"sizes": config.sizes, "replicates": config.replicates}
    for name in names:
        values[f"{name}.truth"] = results[0].truth[name]
        values |= {f"{name}.{field}": [getattr(result, field)[name] for result in results] for field in fields}
    records = [
        {"quantity": name, "units": size} | {field: getattr(result, field)[name] for field in ("truth", *fields)}
        for name in names
        for size, result in zip(config.sizes, results, strict=True)
    ]
    table = from_rows(records)
    absent = sum(config.replicates - result.statuses.get("CONVERGED", 0) for result in results)
    total = config.replicates * len(config.sizes)
    notes = [
        f"{total:,} {config.law.dist} fits, {config.replicates:,} for each size, with {100 * config.level:g}% "
        f"intervals. {absent:,} gave no estimate.",
        "`missing` is the share of replicates without an estimate; the other columns describe the rest.",
    ]
    return Findings(
        values=values,
        tables={
            "summary": {column: cells for column, cells in table.items() if not column.endswith("_error")},
            "with_monte_carlo_errors": table,
        },
        figures={"study": _figure(config, results)},
        notes=notes,
        headline=["summary"],
        estimated=absent < total,
    )


def _figure(config: StudyConfig, results: Sequence[StudyResult]) -> Any:
    from jaxrel import plots

    drawing, axes = plots.figure(1, 3)
    order = np.argsort(config.sizes)
    sizes = np.array(config.sizes)[order]
    panels = {"bias": "Bias (% of true value)", "rmse": "RMSE (% of true value)", "coverage": "Coverage (%)"}
    for ax, (measure, label) in zip(axes, panels.items(), strict=True):
        for index, (name, truth) in enumerate(results[0].truth.items()):
            percent = 100 if measure == "coverage" else 100 / abs(truth) if truth else np.nan
            value, error = (
                percent * np.array([getattr(results[i], field)[name] for i in order])
                for field in (measure, f"{measure}_error")
            )
            ax.errorbar(sizes, value, 2 * error, marker="os^Dv"[index % 5], markersize=4, capsize=3, label=name)
        ax.axhline(100 * config.level if measure == "coverage" else 0, color="grey", linestyle=":")
        ax.set(xscale="log", xlabel="Units on test", ylabel=label)
        ax.set_xticks(sizes, map(str, sizes))
        ax.minorticks_off()
    drawing.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside right upper",
        frameon=False,
        title="Bars: two Monte\nCarlo errors",
    )
    return drawing


KIND = Kind(StudyConfig, run)
