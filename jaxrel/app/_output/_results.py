"""The files of results: results.json, CSV and PNG, and names for them that are harmless on every system."""

import csv
import io
import json
import math
import platform
import re
import shlex
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

import jaxrel
from jaxrel.app._config._load import Job
from jaxrel.app._output._output import Findings, Record, Table, printable, rows
from jaxrel.app._output._typeset import FORMATS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_SIGN = r"[=+\-@\uff1d\uff0b\uff0d\uff20]"
# The text before and after each place for an apostrophe. Where a spreadsheet splits rows at semicolons or tabs, a cell
# can also start in the middle of ours. Text with apostrophes of its own there gets one more, so it can be restored.
_GUARDS = [("^", rf"(?='*(?:\t|\s*{_SIGN}))"), (r"(?<=[;\t\n])", rf"(?='*\"?{_SIGN})")]
_LONGEST_BYTES = 80
# Windows takes these for devices, whatever follows a dot.
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(?= *(\.|$))", re.IGNORECASE)


def record(job: Job, findings: Findings, warnings: Sequence[str], seconds: float) -> Record:
    """The content of results.json, as docs/results.md describes it."""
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
        **stored_values(findings.values),
    }


def stored_values(values: Mapping[str, Any]) -> Record:
    """The keys `values` and `non_finite` of a results.json."""
    arrays = {name: np.asarray(value) for name, value in values.items()}
    arrays = {name: array.astype(int) if array.dtype == bool else array for name, array in arrays.items()}
    bad = {name: ~np.isfinite(array) for name, array in arrays.items()}
    return {
        "values": {name: _where(~bad[name], array) for name, array in arrays.items()},
        "non_finite": {name: _where(bad[name], arrays[name].astype(str)) for name in arrays if bad[name].any()},
    }


def devices() -> list[Record]:
    """The devices that JAX computes on."""
    return [{"id": device.id, "platform": device.platform, "kind": device.device_kind} for device in jax.devices()]


def config_of(job: Job, *, nulls: bool = True) -> Record:
    """The config with its defaults filled in, as JSON can hold it."""
    return _jsonable(job.config.model_dump(by_alias=True, exclude_none=not nulls))


def precision() -> str:
    """The type of the numbers that JAX computes with."""
    return jax.dtypes.canonicalize_dtype(float).name


def json_text(content: Record, *, ascii_only: bool = True) -> str:
    """Strict JSON, with each long list on one line."""

    def encode(value: object, indent: str) -> str:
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


def png(drawing: "Figure") -> bytes:
    """A figure as a PNG file."""
    from jaxrel.plots.internal import plain_text

    picture = io.BytesIO()
    with plain_text():  # most tick labels are made only now
        drawing.savefig(picture, format="png", dpi="figure")
    return picture.getvalue()


def _inert(cell: object) -> object:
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


def _where(kept: np.ndarray, array: np.ndarray) -> object:
    """A value or nested lists, with None for what is not kept."""
    return np.where(kept, array.astype(object), np.array(None)).tolist()


def _jsonable(content: object) -> Any:
    if isinstance(content, dict):
        return {str(key): _jsonable(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_jsonable(item) for item in content]
    if content is None or isinstance(content, int | str) or (isinstance(content, float) and math.isfinite(content)):
        return content
    return str(content)


def file_names(names: Iterable[str], suffix: str) -> dict[str, str]:
    """A file for each name, in lower-case ASCII.

    >>> list(file_names(["../Débit", "debit", "NUL"], ".csv").values())
    ['debit.csv', 'debit-2.csv', 'nul_.csv']
    """
    names = list(names)
    bare = (unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower() for name in names)
    stems = (folder_name(re.sub(r"[^a-z0-9-]+", "_", name).strip("_-")) for name in bare)
    return {name: stem + suffix for name, stem in zip(names, distinct(stems), strict=True)}


def folder_name(name: str) -> str:
    """One part of a path, as near to `name` as is safe.

    >>> folder_name("Pumps v1.2"), folder_name("..")
    ('Pumps v1.2', 'unnamed')
    """
    name = "".join(c if c.isprintable() and c not in '<>:"/\\|?*' else "_" for c in name)
    name = name.encode()[:_LONGEST_BYTES].decode(errors="ignore").strip(". ") or "unnamed"
    return f"{device[0]}_{name[device.end() :]}" if (device := _RESERVED.match(name)) else name


def distinct(names: Iterable[str]) -> list[str]:
    """The names, numbered from 2 where a disk that ignores letter case would take two of them for one."""
    found: dict[str, str] = {}
    for name in names:
        free, number = name, 1
        while (key := unicodedata.normalize("NFC", free).casefold()) in found:
            number += 1
            free = f"{name}-{number}"
        found[key] = free
    return list(found.values())
