"""Opening the folder of a finished run, whichever release wrote it."""

import csv
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._output._output import Record
from jaxrel.app._output._results import FORMAT, unguarded
from jaxrel.app._runs._folder import REPORT, RESULTS, UNFINISHED

_WORDS = {"": None, "True": True, "False": False}


@dataclass(frozen=True, eq=False)
class Results:
    """What `load_results` found in the folder of a run, or in those of a grid.

    Attributes:
        values: Numbers and lists by name, with their infinities and NaN.
        tables: Each table by name, as a mapping from header to a list of cells, ready for `pandas.DataFrame`. A column
            holds numbers if every cell is written as one, with None for an empty cell, and otherwise text.
        figures: The path of each figure, by name.
        notes: Sentences on what was done and found.
        warnings: What the run warned of.
        record: All of results.json, such as `status`, `config` and `versions`.
        runs: For a grid, the folder of each finished run by its name, which `load_results` opens in turn.
        missing: For a grid, why each other run has no results, by its name.
    """

    values: dict[str, Any]
    tables: dict[str, dict[str, list[Any]]]
    figures: dict[str, Path]
    notes: list[str]
    warnings: list[str]
    record: dict[str, Any] = field(repr=False)
    runs: dict[str, Path] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        sizes = f"{len(self.values):,} values; tables: {', '.join(self.tables) or 'none'}"
        return f"Results({self.record['title']!r}, {self.record['kind']}, {self.record['status']}: {sizes})"


def open_run(folder: Path) -> Results:
    """The results of one finished run."""
    record = read_record(folder)
    try:
        files = {name: _inside(folder, file) for name, file in record["tables"].items()}
        return Results(
            values_of(record),
            {name: _read_table(path) for name, path in files.items() if path.suffix == ".csv"},
            {name: _inside(folder, file) for name, file in record["figures"].items()},
            record["notes"],
            record["warnings"],
            record,
        )
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{folder / RESULTS}: is damaged: {error!r:.100}") from None


def read_record(folder: Path) -> Record:
    """The content of a results.json whose format this release knows."""
    path = folder / RESULTS
    try:
        record = json.loads(path.read_bytes())
        found, writer = record["format"], record["versions"]["jaxrel"]
    except (FileNotFoundError, NotADirectoryError):
        if (folder / UNFINISHED).is_dir():
            raise InputError(f"{folder}: holds an unfinished run; complete it with --resume") from None
        raise InputError(f"{folder}: expected the folder of a run, which holds {RESULTS}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: is damaged, or was not written by jaxrel") from None
    if found != FORMAT:
        raise InputError(f"{path}: has format {found!r}, and this jaxrel reads {FORMAT}; use jaxrel {writer} or later")
    return record


def files_of(folder: Path) -> list[str]:
    """The names of the files that a run wrote, results.json first. If that is damaged, only those of every run."""
    try:
        record = read_record(folder)
        listed = [_inside(folder, name).name for part in ("tables", "figures") for name in record[part].values()]
    except (InputError, KeyError, TypeError, AttributeError):
        listed = []
    return [RESULTS, REPORT, *listed]


def values_of(record: Record) -> Record:
    """The values of a results.json, with their infinities and NaN."""
    values = dict(record["values"])
    for name, spelled in record["non_finite"].items():
        finite = np.array(values[name], float)
        values[name] = np.where(np.isnan(finite), np.array(spelled, object).astype(float), finite).tolist()
    return values


def _inside(folder: Path, name: str) -> Path:
    if Path(name).name != name:
        raise InputError(f"{folder / RESULTS}: expected the name of a file in its own folder, got {name!r:.100}")
    return folder / name


def _read_table(path: Path) -> dict[str, list[object]]:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            columns = list(zip(*csv.reader(file), strict=True))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (ValueError, csv.Error):
        raise InputError(f"{path}: is damaged; expected UTF-8 text with as many cells on every row") from None
    return {unguarded(header): _column(cells) for header, *cells in columns}


def _column(cells: list[str]) -> list[object]:
    try:
        return [_WORDS[cell] if cell in _WORDS else _number(cell) for cell in cells]
    except ValueError:
        return list(map(unguarded, cells))


def _number(cell: str) -> float:
    """Only what Python would have written is a number, so a label such as 007 stays text."""
    number = int(cell) if cell.lstrip("-").isdigit() else float(cell)
    if repr(number) != cell:
        raise ValueError(cell)
    return number
