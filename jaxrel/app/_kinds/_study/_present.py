"""The values, tables and figure of a `study` run."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxrel import plots
from jaxrel.app._kinds._study._schema import StudyConfig
from jaxrel.app._output._output import Findings, from_rows
from jaxrel.app._output._typeset import ForPaper
from jaxrel.inference import StudyTable
from jaxrel.inference.internal import FIELDS, with_error
from jaxrel.numerics.internal import PyTree
from jaxrel.plots.internal import COLOURS, DASHES, literal, plain_text

_MOST_ROWS = 8
_SHOWN = ("bias", "mse", "length", "coverage")
_PANELS = {"bias": "Bias", "rmse": "RMSE", "coverage": "Coverage (%)", "length": "Interval length"}
_RELATIVE = {"bias": "Bias (% of true value)", "rmse": "RMSE (% of true value)", "coverage": "Coverage (%)"}

Record = Mapping[str, Any]  # labels and numbers, by column


def findings(config: StudyConfig, table: StudyTable, notes: list[str]) -> Findings:
    """The results, whose notes follow those given."""
    records, series = table.rows(), config.dimensions()
    total = config.replicates * len(table.results)
    absent = sum(round(config.replicates * max(result.missing.values())) for result in table.results.values())
    notes += [
        f"{total:,} fits, {config.replicates:,} for each case, with {100 * config.level:g}% intervals. "
        f"{absent:,} gave no estimate or no interval.",
        "Monte Carlo errors are in brackets. The column 'missing' is the share of replicates without an estimate; "
        "the other columns describe the rest.",
    ]
    if series and len({record["quantity"] for record in records}) > _MOST_ROWS:
        notes.append(f"The figure shows the last {_MOST_ROWS} quantities.")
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
        lead=_answer(records, config),
        values={"sizes": config.sizes, "replicates": config.replicates} | _values(records, series),
        tables={
            "study": from_rows(shown),
            "summary": from_rows([{key: record[key] for key in plain} for record in full]),
            "with_monte_carlo_errors": from_rows(full),
            "paper_table": ForPaper(table.paper_table(measures=config.table_measures)),
        },
        figures={"study": _figure(records, series, config.level)},
        notes=notes,
        headline=["study"],
        typeset=["study", "paper_table"],
        estimated=any(record["missing"] < 1 for record in records),
    )


def _answer(records: Sequence[Record], config: StudyConfig) -> str:
    """How often the intervals held the truth, at worst and at best."""
    known = sorted((record for record in records if not np.isnan(record["coverage"])), key=lambda one: one["coverage"])
    if not known:
        return f"The bias and error of each estimate, over {config.replicates:,} simulated samples, are below."
    least, most = (f"{record['coverage']:.1%}" for record in (known[0], known[-1]))
    held = f"The {100 * config.level:g}% intervals held the true value in "
    if least == most:
        return f"{held}{least} of {config.replicates:,} simulated samples."
    worst = ", ".join(known[0][key] for key in ("quantity", *config.dimensions()))
    return (
        f"{held}{least} to {most} of {config.replicates:,} simulated samples, least often for {worst} with "
        f"{known[0]['size']:,} units."
    )


def _values(records: Sequence[Record], series: Sequence[str]) -> dict[str, PyTree]:
    """Each measure as a list with an entry for each size."""
    values: dict[str, PyTree] = {}
    for record in records:
        name = ".".join(record[key] for key in (*series, "quantity"))
        values[f"{name}.truth"] = record["truth"]
        for field in FIELDS:
            values.setdefault(f"{name}.{field}", []).append(record[field])
    return values


@plain_text()
def _figure(records: Sequence[Record], series: Sequence[str], level: float) -> Figure:
    """The measures against the size: a row for each quantity, and a line for each combination of the `series` labels.

    With no such labels the quantities share one row, relative to their true values.
    """
    rows: dict[str, dict[str, list[Record]]] = {}
    for record in sorted(records, key=lambda record: record["size"]):
        line = ", ".join(record[key] for key in series or ["quantity"])
        rows.setdefault(record["quantity"] if series else "", {}).setdefault(line, []).append(record)
    lines = list(dict.fromkeys(line for row in rows.values() for line in row))
    sizes, shown = sorted({record["size"] for record in records}), list(rows)[-_MOST_ROWS:]
    intervals = any(not np.isnan(record["coverage"]) for record in records)
    panels = dict(list((_PANELS if series else _RELATIVE).items())[: None if intervals else 2])

    drawing, axes = plots.figure(len(shown), len(panels))
    width = 3.3 * len(panels) + 0.4
    names = {line: literal(line, 64) for line in lines}
    longest = max(len(part) for name in names.values() for part in name.split("\n"))
    columns = max(1, int(width / (0.8 + 0.09 * longest)))
    key_lines = -(-len(lines) // columns) * (1 + any("\n" in name for name in names.values()))
    drawing.set_size_inches(width, 2.6 * len(shown) + 1.0 + 0.25 * key_lines)
    drawing.suptitle("Accuracy of the estimates, by simulation", fontweight="bold", fontsize="medium")
    crowded = len(sizes) * (len(str(sizes[-1])) + 1) > 28
    handles = {}
    for title, row in zip(shown, np.reshape(axes, (len(shown), -1)), strict=True):
        for ax, (measure, label) in zip(row, panels.items(), strict=True):
            for line, own in rows[title].items():
                index = lines.index(line)
                # Side by side, so that the bars of one size do not hide each other.
                places = [sizes.index(record["size"]) + 0.4 * ((index + 0.5) / len(lines) - 0.5) for record in own]
                style = {"color": COLOURS[index % len(COLOURS)], "marker": "os^DvP"[index % 6], "markersize": 4}
                style["linestyle"] = DASHES[index % len(DASHES)]
                handles[line] = ax.errorbar(places, *_bars(own, measure, relative=not series), capsize=3, **style)
            if measure in ("bias", "coverage"):
                ax.axhline(100 * level if measure == "coverage" else 0, color="grey", linestyle=":")
            ax.set(xlabel="Sample size", ylabel=label, title=literal(title, 26), xlim=(-0.5, len(sizes) - 0.5))
            ax.set_xticks(range(len(sizes)), map(str, sizes), rotation=90 * crowded)
    options: dict[str, Any] = {"loc": "outside lower center", "ncols": columns, "frameon": False, "handlelength": 3}
    drawing.legend(handles.values(), [names[line] for line in handles], title="Bars: two Monte Carlo errors", **options)
    return drawing


def _bars(records: Sequence[Record], measure: str, *, relative: bool) -> tuple[np.ndarray, np.ndarray]:
    """The values and the half lengths of their bars, with gaps for what is not finite."""
    value, error, truth = (np.array([r[key] for r in records]) for key in (measure, f"{measure}_error", "truth"))
    with np.errstate(all="ignore"):
        factor = 100 if measure == "coverage" else 100 / np.abs(truth) if relative else 1
        value, error = factor * value, 2 * factor * error
    return np.where(np.isfinite(value), value, np.nan), np.where(np.isfinite(error), error, 0)
