"""The figure of a study."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxrel import plots
from jaxrel.plots.internal import COLOURS, DASHES, literal, plain_text

MOST_ROWS = 8
_PANELS = {"bias": "Bias", "rmse": "RMSE", "coverage": "Coverage (%)", "length": "Interval length"}
_RELATIVE = {"bias": "Bias (% of true value)", "rmse": "RMSE (% of true value)", "coverage": "Coverage (%)"}

Record = Mapping[str, Any]


@plain_text()
def figure(records: Sequence[Record], series: Sequence[str], level: float) -> Any:
    """The measures against the size: a row for each quantity, and a line for each combination of the `series` labels.

    With no such labels the quantities share one row, relative to their true values.
    """
    rows: dict[str, dict[str, list[Record]]] = {}
    for record in sorted(records, key=lambda record: record["size"]):
        line = ", ".join(record[key] for key in series or ["quantity"])
        rows.setdefault(record["quantity"] if series else "", {}).setdefault(line, []).append(record)
    lines = list(dict.fromkeys(line for row in rows.values() for line in row))
    sizes, shown = sorted({record["size"] for record in records}), list(rows)[-MOST_ROWS:]
    intervals = any(not np.isnan(record["coverage"]) for record in records)
    panels = dict(list((_PANELS if series else _RELATIVE).items())[: None if intervals else 2])

    drawing, axes = plots.figure(len(shown), len(panels))
    width = 3.3 * len(panels) + 0.4
    names = {line: literal(line, 64) for line in lines}
    longest = max(len(part) for name in names.values() for part in name.split("\n"))
    columns = max(1, int(width / (0.8 + 0.09 * longest)))
    key_lines = -(-len(lines) // columns) * (1 + any("\n" in name for name in names.values()))
    drawing.set_size_inches(width, 2.6 * len(shown) + 0.7 + 0.25 * key_lines)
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
