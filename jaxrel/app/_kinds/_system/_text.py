"""What a `system` run prints: the result first, and then what a reader must check."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxrel.app._cli._terminal import paragraphs, table_text
from jaxrel.app._kinds._fit._data import row_counts, whole
from jaxrel.app._kinds._system._reading import Reading
from jaxrel.app._kinds._system._schema import SystemConfig
from jaxrel.app._output._output import Table, from_rows

_METHODS = {"delta": "delta method", "bootstrap": "bootstrap", "posterior": "posterior"}


def rounded(number: float) -> str:
    """Four digits, and more where a probability is near 1.

    >>> [rounded(x) for x in (12762.3, 0.000890214, 0.99998123)]
    ['12760', '0.0008902', '0.999981']
    """
    if np.isnan(number):
        return "n/a"
    if 0.99 < number < 1:
        return f"{number:.{min(16, 2 - int(np.log10(1 - number)))}g}"
    return f"{float(f'{number:.4g}'):.9g}"


def measures_text(measures: Table, heading: str) -> str:
    """Each measure with its interval by each method."""
    table = {"measure": measures["measure"], "estimate": list(map(rounded, measures["estimate"]))}
    for method, title in _METHODS.items():
        if f"{method} lower" in measures:
            ends = zip(measures[f"{method} lower"], measures[f"{method} upper"], strict=True)
            table[title] = ["n/a" if np.isnan(pair).all() else " to ".join(map(rounded, pair)) for pair in ends]
    return f"{paragraphs([heading])}\n{table_text(table, to_left=['measure'])}"


def laws_text(config: SystemConfig, readings: Mapping[str, Reading], fitted: Mapping[str, Any]) -> str:
    """Each fitted law, and how many times it rests on."""
    rows = []
    for name, reading in readings.items():
        law, counts = config.laws[name], row_counts(reading.sample)
        parameters = (
            f"{key} {rounded(float(value))}{' (fixed)' * (key in law.fixed)}"
            for key, value in fitted[name].params.items()
        )
        rows.append(
            {"law": name, "family": law.dist}
            | {"completed": whole(counts["failures"].sum()), "running": whole(counts["suspensions"].sum())}
            | {"fitted parameters": ", ".join(parameters)}
        )
    return table_text(from_rows(rows))


def reading_text(readings: Mapping[str, Reading]) -> str:
    """The columns and marks that each law took from its table."""
    lines = [f"{name}: {reading.brief()}." for name, reading in readings.items() if reading.table]
    return paragraphs(["As read from the tables", *lines]) if lines else ""
