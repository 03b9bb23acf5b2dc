"""What a grid's folder says of itself: which grid it holds, and how far each run has come."""

import dataclasses
import itertools
import json
import math
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

from jaxrel.app._config._grid import Cell, Grid
from jaxrel.app._config._load import Job
from jaxrel.app._errors import InputError
from jaxrel.app._output import _report, _results
from jaxrel.app._output._output import Findings, Record
from jaxrel.app._output._terminal import shortened
from jaxrel.app._runs import _folder, _identity, _stored

FORMAT = 1
NAME = "jaxrel-grid.json"
FAILURE = "jaxrel-error.txt"
TABLE, FIGURE = "grid.csv", "grid.png"
SUMMARY = (_folder.RESULTS, TABLE, FIGURE, _folder.REPORT)
FINISHED = ("done", "no_estimate")


class State(NamedTuple):
    """Of one run. `status` is one of FINISHED, with its `record`, or else failed, unfinished, unusable or missing."""

    folder: Path
    status: str
    cause: str = ""
    record: Record | None = None


@dataclass(frozen=True)
class Manifest:
    """A grid, as its folder records it.

    Attributes:
        name: That of its config.
        axes: The values of each path.
        identity: That of the first run, from which the others follow by the axes.
        files: A digest of the content of the files of all the runs.
        asked: The settings, as the report lists them.
        record: What a results.json says of the config and the command.
    """

    name: str
    axes: dict[str, list[Cell]]
    identity: _identity.Identity
    files: str
    asked: list[tuple[str, str]]
    record: Record

    @classmethod
    def of(cls, grid: Grid) -> Self:
        """Check every run of a grid, and describe it."""
        digests: dict[str, str] = {}
        seen: dict[str, int] = {}
        files = []
        for index in range(len(grid)):
            job = grid.job(index)
            if any(str(path) not in digests for path in job.files):
                digests |= job.digests
            files.append([digests[str(path)] for path in job.files])
            if (twin := seen.setdefault(_identity.digest(_results.config_of(job)), index)) != index:
                found = f"runs {twin + 1} and {index + 1} have the same config"
                raise InputError(f"{grid.source}: grid: expected each value once, but {found}")
        first, axes = grid.job(0), {axis.path: axis.cells() for axis in grid.axes}
        whole = dataclasses.replace(first, command=grid.command)
        record = _results.record(whole, Findings(), [], 0.0) | {"sha256": digests}
        if any(axis.dotted == "title" for axis in grid.axes):
            record["title"] = grid.source.stem
        asked = _report.settings_of_grid(first, axes, [axis.dotted for axis in grid.axes])
        return cls(grid.source.stem, axes, _identity.of_job(first), _identity.digest(files), asked, record)

    @classmethod
    def find(cls, folder: Path) -> Self | None:
        """The grid that a folder holds, if any."""
        path = folder / NAME
        if not holds_grid(folder):
            return None
        try:
            content = json.loads(path.read_bytes())
            if (found := content["format"]) == FORMAT:
                manifest = cls(**{field.name: content[field.name] for field in dataclasses.fields(cls)})
                if manifest.stamp() == content["stamp"]:
                    return manifest
                raise ValueError
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{path}: cannot be read; remove it, and start afresh with --overwrite") from None
        raise InputError(f"{path}: has format {found!r}, and this jaxrel reads {FORMAT}; use the one that wrote it")

    def write(self, folder: Path) -> None:
        content = {"format": FORMAT, "stamp": self.stamp(), **dataclasses.asdict(self)}
        with _folder.writing(folder, "the grid cannot be started"):
            _folder.replace(folder / NAME, _results.json_text(content).encode())

    def stamp(self) -> str:
        """What the results of each run carry, to show that they belong to this grid."""
        inputs = [self.identity["config"], self.files, self.identity["settings"]["precision"]]
        return _identity.digest([self.axes, *inputs])

    def changes(self, other: Self, first: Job | None = None) -> str:
        """How another grid differs, in words. Given its `first` job, keys that were added since do not count."""
        paths = [path for path in self.axes | other.axes if self.axes.get(path) != other.axes.get(path)]
        if paths or list(self.axes) != list(other.axes):
            return f"the values of {', '.join(paths):.200} in `grid`" if paths else "the order of the paths in `grid`"
        if first:
            found = _identity.changes_since(self.identity, first)
        else:
            ours, theirs = (
                {**one.identity, "settings": {"precision": one.identity["settings"]["precision"]}}
                for one in (self, other)
            )
            found = _identity.changes(ours, theirs) or "the config" * (ours["config"] != theirs["config"])
        return found or "the content of a file that it names" * (self.files != other.files)

    def __len__(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def run_name(self, index: int) -> str:
        """The subfolder of a run. No value is part of it, so no value can make it unsafe."""
        return f"run-{index + 1:0{len(str(len(self)))}}"

    @cached_property
    def settings(self) -> list[dict[str, Cell]]:
        """The value of each path, for every run."""
        return [dict(zip(self.axes, row, strict=True)) for row in itertools.product(*self.axes.values())]

    def label(self, index: int) -> str:
        """A run by its name and its settings."""
        settings = ", ".join(f"{path}={shortened(str(cell), 60)}" for path, cell in self.settings[index].items())
        return f"{self.run_name(index)} ({settings})"

    def states(self, top: Path, indices: range | None = None) -> list[State]:
        """How far these runs have come in a folder. By default, all."""
        stamp = self.stamp()
        indices = range(len(self)) if indices is None else indices
        return [_state(top / self.run_name(index), stamp, index + 1) for index in indices]

    def clear(self, top: Path, indices: range | None = None) -> None:
        """Remove the summary, and what these runs wrote. Any other file stays."""
        indices = range(len(self)) if indices is None else indices
        drop_summary(top)
        for folder in filter(Path.is_dir, (top / self.run_name(index) for index in indices)):
            clear_run(folder)


def holds_grid(folder: Path) -> bool:
    """Whether a folder is a grid's, and `jaxrel fit --overwrite` has not put its own results there since."""
    if not (folder / NAME).exists():
        return False
    try:
        return "grid" in _stored.read_record(folder)
    except InputError:
        return True


def refuse_inputs(folder: Path, inputs: Iterable[Path]) -> None:
    """A grid's files are removed before any work, and a later config may name one of them as its data."""
    top = folder.resolve()
    for path in map(Path.resolve, inputs):
        in_run = path.parent.parent == top and re.fullmatch("run-[0-9]+", path.parent.name)
        if in_run or (path.parent == top and path.name in (*SUMMARY, *_stored.files_of(top))):
            raise InputError(f"{path}: an input of this run would be replaced; choose another --out")


def remove_grid(top: Path) -> None:
    """Remove all that a grid wrote, if the folder holds one."""
    if found := Manifest.find(top):
        found.clear(top)
        with _folder.writing(top, "the earlier results cannot be removed"):
            (top / NAME).unlink()


def drop_summary(top: Path) -> None:
    """Remove the files that compare the runs, once these are to change."""
    with _folder.writing(top, "the earlier results cannot be removed"):
        for name in SUMMARY:
            (top / name).unlink(missing_ok=True)


def clear_run(folder: Path) -> None:
    """Remove a run's results and chunks, and then its folder if that is empty."""
    with _folder.locked(folder):
        remove_results(folder)
    with suppress(OSError):
        folder.rmdir()


def remove_results(folder: Path) -> None:
    """Remove what one run wrote in a folder that the caller holds."""
    with _folder.writing(folder, "the earlier results cannot be removed"):
        for name in (*_stored.files_of(folder), FAILURE):
            (folder / name).unlink(missing_ok=True)
        shutil.rmtree(folder / _folder.UNFINISHED, ignore_errors=True)


def _state(folder: Path, stamp: str, number: int) -> State:
    if (folder / _folder.RESULTS).exists():
        try:
            record = _stored.read_record(folder)
        except InputError:
            return State(folder, "unusable", f"its {_folder.RESULTS} cannot be read")
        mark = record.get("in_grid")
        if not isinstance(mark, dict) or (mark.get("stamp"), mark.get("run")) != (stamp, number):
            return State(folder, "unusable", "it holds the results of another run")
        return State(folder, record["status"], record=record)
    try:
        return State(folder, "failed", (folder / FAILURE).read_text(encoding="utf-8", errors="replace").strip())
    except OSError:
        return State(folder, "unfinished" if (folder / _folder.UNFINISHED).is_dir() else "missing")
