"""The `study` kind: how well each estimator does for each true value, scheme and sample size."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax

from jaxrel.app._errors import as_input_error
from jaxrel.app._kinds import Kind, chunk_size
from jaxrel.app._kinds._study._schema import StudyConfig
from jaxrel.app._output._output import Findings, Progress, from_rows
from jaxrel.inference import StudyTable
from jaxrel.inference.internal import FIELDS, MOST_IN_CHUNK, StudyOptions, run_cases, with_error
from jaxrel.numerics.internal import Divide, in_turn

_SHOWN = ("bias", "mse", "length", "coverage")


def run(config: StudyConfig, progress: Progress, divide: Divide = in_turn) -> Findings:
    """One study for each case. Its key comes from the size, so adding a case changes no other result."""
    from jaxrel.app._kinds._study._figure import MOST_ROWS, figure

    notes = config.system.describe() if config.system else []
    table = _study(config, progress, divide)
    records, series = table.rows(), config.dimensions()
    total = config.replicates * len(table.results)
    absent = sum(round(config.replicates * max(result.missing.values())) for result in table.results.values())
    notes += [
        f"{total:,} fits, {config.replicates:,} for each case, with {100 * config.level:g}% intervals. "
        f"{absent:,} gave no estimate or no interval.",
        "Monte Carlo errors are in brackets. The column 'missing' is the share of replicates without an estimate; "
        "the other columns describe the rest.",
    ]
    if series and len({record["quantity"] for record in records}) > MOST_ROWS:
        notes.append(f"The figure shows the last {MOST_ROWS} quantities.")
    labels = [{key: record[key] for key in ("quantity", *series)} | {"units": record["size"]} for record in records]
    full = [label | {field: r[field] for field in ("truth", *FIELDS)} for label, r in zip(labels, records, strict=True)]
    shown = [
        label
        | {"truth": record["truth"]}
        | {measure: with_error(record[measure], record[f"{measure}_error"]) for measure in _SHOWN}
        | {"missing": record["missing"]}
        for label, record in zip(labels, records, strict=True)
    ]
    plain = ("quantity", *series, "units", "truth", "bias", "mse", "rmse", "coverage", "length", "missing")
    return Findings(
        values={"sizes": config.sizes, "replicates": config.replicates} | _values(records, series),
        tables={
            "study": from_rows(shown),
            "summary": from_rows([{key: record[key] for key in plain} for record in full]),
            "with_monte_carlo_errors": from_rows(full),
        },
        figures={"study": figure(records, series, config.level)},
        notes=notes,
        headline=["study"],
        typeset=["study"],
        estimated=any(record["missing"] < 1 for record in records),
    )


def _study(config: StudyConfig, progress: Progress, divide: Divide) -> StudyTable:
    with as_input_error():
        options: StudyOptions = {
            "replicates": config.replicates,
            "quantities": config.derived if config.has_derived() else None,
            "parameters": config.quantities.parameters,
            "level": config.level,
            "progress": progress("Replicates"),
            **config.restrictions(),  # type: ignore[typeddict-item]
        }
        results = run_cases(
            config.truths(),
            {scheme.label(): partial(scheme.build, laws=len(config.laws)) for scheme in config.censoring},
            config.sizes,
            config.built_estimators() or None,
            jax.random.key(config.seed),
            options,
            divide=divide,
            most_in_chunk=chunk_size(config.chunk, config.replicates, MOST_IN_CHUNK),
        )
        return StudyTable(results)


def _values(records: Sequence[Mapping[str, Any]], series: Sequence[str]) -> dict[str, Any]:
    """Each measure as a list with an entry for each size."""
    values: dict[str, Any] = {}
    for record in records:
        name = ".".join(record[key] for key in (*series, "quantity"))
        values[f"{name}.truth"] = record["truth"]
        for field in FIELDS:
            values.setdefault(f"{name}.{field}", []).append(record[field])
    return values


KIND = Kind(StudyConfig, run, divisible=lambda config: True)
