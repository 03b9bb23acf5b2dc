"""The runs of a grid side by side, from one folder or several, with an account of those that are missing."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from jaxrel.app._errors import InputError, counted
from jaxrel.app._output import _comparison, _report, _results
from jaxrel.app._output._output import Findings, Record, Table
from jaxrel.app._runs import _folder, _manifest, _stored
from jaxrel.app._runs._manifest import FINISHED, Manifest, State

_OWN_COLUMNS = ("run", "status", "cause")
# Which of two states of one run says more. A finished one says most.
_RANKS = {"missing": 0, "unusable": 1, "unfinished": 2, "failed": 3}
_REASONS = {"missing": "not started", "unfinished": "started, but not finished"}
_MOST_NAMED = 20


@dataclass(frozen=True)
class Gathered:
    """A grid, and the state of each of its runs."""

    manifest: Manifest
    states: Sequence[State]

    @staticmethod
    def manifest_of(folders: Sequence[Path]) -> Manifest:
        """The one grid that all these folders hold."""
        found = []
        for folder in folders:
            if (manifest := Manifest.find(folder)) is None:
                raise InputError(f"{folder}: expected the top folder of a grid, which holds {_manifest.NAME}")
            found.append(manifest)
            if manifest.stamp() != found[0].stamp():
                changes = found[0].changes(manifest) or "how the config is written"
                raise InputError(f"{folders[0]} and {folder} hold different grids, which differ in: {changes}")
        return found[0]

    @classmethod
    def of(cls, folders: Sequence[Path]) -> Self:
        """Where several folders have finished a run, the latest counts."""
        manifest = cls.manifest_of(folders)
        best = manifest.states(folders[0])
        for folder in folders[1:]:
            best = [max(pair, key=_rank) for pair in zip(best, manifest.states(folder), strict=True)]
        return cls(manifest, best)

    def missing(self) -> dict[int, str]:
        """Why each run without results has none, by its index."""
        return {
            index: _REASONS.get(state.status) or f"{state.status}: {state.cause}"
            for index, state in enumerate(self.states)
            if state.status not in FINISHED
        }

    def gaps(self) -> list[str]:
        """Sentences that name the runs without results, and nothing if there are none."""
        if not (missing := self.missing()):
            return []
        # Among many that were never started, a failure must not be lost.
        first = sorted(missing, key=lambda index: -_RANKS[self.states[index].status])[:_MOST_NAMED]
        lines = [f"{self.manifest.label(index)}: {missing[index]}" for index in sorted(first)]
        rest = len(missing) - len(first)
        more = [f"... and {rest:,} more, which the table `grid` names"] * bool(rest)
        return [f"No results for {len(missing):,} of {counted(len(self.states), 'run')}:", *lines, *more]

    @cached_property
    def values(self) -> dict[str, list[Any]]:
        """For each value that is one number, a list over the runs, with None where a run lacks it."""
        return {name: column for name, column in self._numbers.items() if column is not None}

    def table(self) -> dict[str, list[Any]]:
        """The content of grid.csv."""
        own: list[list[Any]] = [
            [self.manifest.run_name(index) for index in range(len(self.states))],
            [state.status for state in self.states],
            [state.cause or None for state in self.states],
        ]
        return self._paths() | self._renamed() | dict(zip(_OWN_COLUMNS, own, strict=True))

    def compared(self, most: int | None = None) -> Table:
        """For people: each run, its settings, and the values that differ between runs, the chief ones first."""
        table, values = self.table(), self._renamed()
        names = _comparison.by_interest(values)[:most]
        status = ["status"] * any(state.status != "done" for state in self.states)
        return {name: table[name] for name in ("run", *self.manifest.axes, *status, *names)}

    def findings(self, *, drawn: bool = False) -> Findings:
        """The values, the table and the notes, and if `drawn` the figure."""
        values = {name: [math.nan if x is None else x for x in column] for name, column in self.values.items()}
        drawing = _comparison.figure(self._paths(), self._renamed()) if drawn else None
        return Findings(
            values=values,
            tables={"grid": self.table()},
            figures={"grid": drawing} if drawing else {},
            notes=self.notes(),
            estimated=all(state.status != "no_estimate" for state in self.states),
        )

    def record(self, findings: Findings) -> Record:
        """The content of the grid's results.json."""
        records = [state.record for state in self.states if state.record]
        devices = {str(device): device for record in records for device in record["devices"]}
        status = "incomplete" if self.missing() else "done" if findings.estimated else "no_estimate"
        finished = [state.folder.name for state in self.states if state.record]
        return self.manifest.record | {
            "status": status,
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "seconds": round(sum(record["seconds"] for record in records), 3),
            "versions": (records or [self.manifest.record])[0]["versions"],
            "devices": list(devices.values()) or self.manifest.record["devices"],
            "notes": list(findings.notes),
            "warnings": ["\n".join(self.gaps())] * bool(self.missing()) + self.warnings(),
            "tables": {"grid": _manifest.TABLE},
            "figures": dict.fromkeys(findings.figures, _manifest.FIGURE),
            **_results.stored_values(findings.values),
            "grid": {"axes": self.manifest.axes, "finished": finished},
        }

    def write(self, folder: Path) -> None:
        """Write the summary. As for one run, results.json comes last, and only if nothing is missing."""
        findings = self.findings(drawn=True)
        record = self.record(findings)
        pictures = {name: _results.png(drawing) for name, drawing in findings.figures.items()}
        shown = Findings(tables={"grid": self.compared()}, figures=findings.figures, headline=["grid"])
        page = _report.page(record, shown, pictures, self.manifest.asked, record["config"])
        files = {_manifest.TABLE: _results.csv_bytes(self.table()), _folder.REPORT: page.encode()}
        files |= {record["figures"][name]: picture for name, picture in pictures.items()}
        files |= {} if self.missing() else {_folder.RESULTS: _results.json_text(record).encode()}
        _manifest.drop_summary(folder)
        with _folder.writing(folder, "the results cannot be written"):
            for name, content in files.items():
                _folder.replace(folder / name, content)

    def _paths(self) -> dict[str, list[Any]]:
        return {path: [row[path] for row in self.manifest.settings] for path in self.manifest.axes}

    @cached_property
    def _numbers(self) -> dict[str, list[Any] | None]:
        """A list of one counts as a number, as a study of one size needs. None if any run has more than one."""
        columns: dict[str, list[Any] | None] = {}
        for index, state in enumerate(self.states):
            for name, value in _values_of(state).items():
                if (array := np.asarray(value)).size > 1:
                    columns[name] = None
                elif array.size:
                    if name not in columns:
                        columns[name] = [None] * len(self.states)
                    if (column := columns[name]) is not None:
                        column[index] = array.item()
        return columns

    def _renamed(self) -> dict[str, list[Any]]:
        """The values under their headers. One that is named like another column gets `values.` in front."""
        taken, found = {*self.manifest.axes, *_OWN_COLUMNS}, {}
        for name, column in self.values.items():
            header = name
            while header in taken or (header != name and header in self.values):
                header = f"values.{header}"
            taken.add(header)
            found[header] = column
        return found

    def notes(self) -> list[str]:
        """How many runs have finished, and what the table leaves out."""
        notes = [f"{len(self.states) - len(self.missing()):,} of {counted(len(self.states), 'run')} finished."]
        if empty := [state.folder.name for state in self.states if state.status == "no_estimate"]:
            notes.append(f"No estimate exists in {_listed(empty)}; the report of each says why.")
        if lists := [name for name, column in self._numbers.items() if column is None]:
            notes.append(f"These values are lists, so only each run's own results have them: {_listed(lists, 8)}.")
        return notes

    def warnings(self) -> list[str]:
        """What the runs warned of, each once."""
        runs, releases = defaultdict(list), set()
        for state in self.states:
            if state.record:
                releases.add(state.record["versions"]["jaxrel"])
                for message in state.record["warnings"]:
                    runs[message].append(state.folder.name)
        found = [f"{_listed(names, 8)}: {message}" for message, names in list(runs.items())[:_MOST_NAMED]]
        found += [f"{len(runs) - _MOST_NAMED:,} more warnings are in the runs' own reports"] * (len(runs) > _MOST_NAMED)
        mixed = f"the runs were made by different versions of jaxrel: {', '.join(sorted(releases))}"
        return found + [mixed] * (len(releases) > 1)


def _rank(state: State) -> tuple[int, str]:
    return (len(_RANKS), state.record["created"]) if state.record else (_RANKS[state.status], "")


def _values_of(state: State) -> Record:
    try:
        return _stored.values_of(state.record) if state.record else {}
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise InputError(f"{state.folder / _folder.RESULTS}: is damaged: {error!r:.100}") from None


def _listed(names: Sequence[str], most: int = _MOST_NAMED) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
