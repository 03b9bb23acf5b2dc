"""The file formats of results: results.json, CSV and PNG."""

from __future__ import annotations

import csv
import io
import json
import math
import platform
import re
import shlex
from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

import jaxrel
from jaxrel.app._config._load import Job
from jaxrel.app._output._names import file_names
from jaxrel.app._output._output import Findings, Table, printable, rows
from jaxrel.app._output._typeset import FORMATS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_SIGN = r"[=+\-@\uff1d\uff0b\uff0d\uff20]"
# The text before and after each place for an apostrophe. Where a spreadsheet splits rows at semicolons or tabs, a cell
# can also start in the middle of ours. Text with apostrophes of its own there gets one more, so it can be restored.
_GUARDS = [("^", rf"(?='*(?:\t|\s*{_SIGN}))"), (r"(?<=[;\t\n])", rf"(?='*\"?{_SIGN})")]


def record(job: Job, findings: Findings, warnings: Sequence[str], seconds: float) -> dict[str, Any]:
    """The content of results.json, as docs/results.md describes it."""
    arrays = {name: np.asarray(value) for name, value in findings.values.items()}
    arrays = {name: array.astype(int) if array.dtype == bool else array for name, array in arrays.items()}
    typeset = {name + end: file for end in FORMATS for name, file in file_names(findings.typeset, end).items()}
    return {
        "format": FORMAT,
        "kind": job.config.kind,
        "title": job.config.title or job.source.stem,
        "status": "done" if findings.estimated else "no_estimate",
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": round(seconds, 3),
        "command": shlex.join([*job.command, *["--float32"] * (precision() == "float32")]),
        "config": config_of(job),
        "seed": job.config.seed,
        "sha256": job.digests,
        "versions": {
            "jaxrel": jaxrel.__version__,
            "python": platform.python_version(),
            **{name: version(name) for name in ("jax", "jaxlib", "optax", "numpy")},
        },
        "devices": devices(),
        "precision": precision(),
        "notes": [str(note) for note in findings.notes],
        "warnings": list(warnings),
        "tables": file_names(findings.tables, ".csv") | typeset,
        "figures": file_names(findings.figures, ".png"),
        "values": {name: nullable(array) for name, array in arrays.items()},
        "non_finite": {name: _non_finite(array) for name, array in arrays.items() if not np.isfinite(array).all()},
    }


def devices() -> list[dict[str, Any]]:
    """The devices that JAX computes on."""
    return [{"id": device.id, "platform": device.platform, "kind": device.device_kind} for device in jax.devices()]


def config_of(job: Job, *, nulls: bool = True) -> dict[str, Any]:
    """The config with its defaults filled in, as JSON can hold it."""
    return _jsonable(job.config.model_dump(by_alias=True, exclude_none=not nulls))


def precision() -> str:
    """The type of the numbers that JAX computes with."""
    return jax.dtypes.canonicalize_dtype(float).name


def nullable(value: Any) -> Any:
    """A number or nested lists, with None for what JSON cannot hold."""
    array = np.asarray(value)
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()


def json_text(content: dict[str, Any], *, ascii_only: bool = True) -> str:
    """Strict JSON, with each long list on one line."""

    def encode(value: Any, indent: str) -> str:
        if not isinstance(value, dict) or not value:
            return json.dumps(value, allow_nan=False, ensure_ascii=ascii_only)
        lines = [f"{indent}  {encode(key, '')}: {encode(item, indent + '  ')}" for key, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"

    return encode(content, "") + "\n"


def csv_bytes(table: Table) -> bytes:
    """A table in UTF-8, with every digit of its numbers. Excel needs a byte-order mark to read more than ASCII."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in [tuple(table), *rows(table)])
    content = text.getvalue()
    return content.encode("ascii" if content.isascii() else "utf-8-sig")


def png(drawing: Figure) -> bytes:
    """A figure as a PNG file."""
    from jaxrel.plots.internal import plain_text

    picture = io.BytesIO()
    with plain_text():  # most tick labels are made only now
        drawing.savefig(picture, format="png", dpi="figure")
    return picture.getvalue()


def _inert(cell: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if cell is None or isinstance(cell, int | float):
        return cell
    text = printable(str(cell))
    if not _NUMBER.fullmatch(text):
        for before, after in _GUARDS:
            text = re.sub(before + after, "'", text)
    return text


def unguarded(cell: str) -> str:
    """A cell of `csv_bytes` without the apostrophes that were added to it."""
    if "'" in cell:
        for before, after in reversed(_GUARDS):
            cell = re.sub(f"{before}'{after}", "", cell)
    return cell


def _non_finite(array: np.ndarray) -> Any:
    return np.where(np.isfinite(array), np.array(None), array.astype(str).astype(object)).tolist()


def _jsonable(content: Any) -> Any:
    if isinstance(content, dict):
        return {str(key): _jsonable(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_jsonable(item) for item in content]
    if content is None or isinstance(content, int | str) or (isinstance(content, float) and math.isfinite(content)):
        return content
    return str(content)
