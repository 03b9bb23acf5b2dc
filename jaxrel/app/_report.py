"""report.html: one file that needs nothing else."""

import base64
from collections.abc import Mapping
from importlib import resources
from typing import Any

import numpy as np

from jaxrel.app._output import Findings, display, length, rows
from jaxrel.app._results import json_text

_ROWS_SHOWN = 200
_ROWS_OPEN = 30


def render(record: dict[str, Any], findings: Findings, pictures: Mapping[str, bytes]) -> str:
    """The report of a run. The template escapes all text."""
    import jinja2

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["display"] = display
    environment.filters["heading"] = lambda name: (name[:1].upper() + name[1:]).replace("_", " ")
    template = (resources.files("jaxrel.app") / "report.html.jinja").read_text(encoding="utf-8")
    tables = [
        {
            "name": name,
            "columns": list(table),
            "rows": rows(table, _ROWS_SHOWN),
            "length": length(table),
            "open": length(table) <= _ROWS_OPEN,
        }
        for name, table in findings.tables.items()
    ]
    return environment.from_string(template).render(
        record=record,
        tables=tables,
        numbers={name: np.asarray(value).item() for name, value in findings.values.items() if np.ndim(value) == 0},
        pictures={name: base64.b64encode(picture).decode() for name, picture in pictures.items()},
        config=json_text(record["config"]),
    )
