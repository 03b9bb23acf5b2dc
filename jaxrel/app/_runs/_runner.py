"""Running a config from start to finish."""

import os
import re
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from jaxrel.app import _kinds
from jaxrel.app._config._load import Job
from jaxrel.app._errors import InputError
from jaxrel.app._output import _report, _results, _terminal, _typeset
from jaxrel.app._output._output import Findings, Progress, Record
from jaxrel.app._runs import _folder, _identity
from jaxrel.app._runs._team import Leader
from jaxrel.app._tables._lifetimes import SILENCER
from jaxrel.numerics.internal import Divide, in_turn


@dataclass(frozen=True)
class Outcome:
    """What a job found, what it warned of, and how long it took."""

    findings: Findings
    warnings: Sequence[str]
    seconds: float


def execute(job: Job, progress: Progress, divide: Divide = in_turn, keep: Divide = in_turn) -> Outcome:
    """Do the work of a job, and collect its warnings for the report. `Kind` says what `divide` and `keep` are for."""
    start, kind = time.perf_counter(), _kinds.kind(job.config.kind)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            further = {"keep": keep} if kind.keeps else {}
            findings = kind.run(job.config, progress, *[divide] * kind.divisible(job.config), **further)
        except InputError as error:
            named = str(error).startswith(str(job.source.resolve()))
            raise InputError(str(error) if named else f"{job.source}: {_as_typed(str(error), job)}") from None
    messages = list(dict.fromkeys(_as_typed(str(warning.message), job) for warning in caught))
    return Outcome(findings, messages, time.perf_counter() - start)


def _as_typed(message: str, job: Job) -> str:
    """A message that names files from the folder of the config, and speaks of a flag to one who gave flags."""
    message = re.sub(rf"(?<!\S){re.escape(f'{job.source.parent.resolve()}{os.sep}')}", "", message)
    return message.replace(SILENCER, "--ignore") if list(job.command[:2]) == ["jaxrel", "fit"] else message


def alone(leader: Leader) -> Divide:
    """Keeps chunks as the leader does and counts them with its own, but shares none with other processes."""
    return Leader(leader.checkpoint, counts=leader.counts)


def finish(job: Job, outcome: Outcome, leader: Leader, further: Mapping[str, object] = {}) -> None:
    """Write the results, and only then drop the chunks."""
    checkpoint = leader.checkpoint
    origins: Record = {"chunks": dict(leader.counts)} if leader.counts else {}
    if leader.counts["resumed"]:
        origins["started_with"] = _identity.versions(checkpoint.identity)
    save(job, outcome, checkpoint.folder, overwrite=checkpoint.overwrite, further=origins | dict(further))
    checkpoint.remove()


def save(job: Job, outcome: Outcome, folder: Path, *, overwrite: bool, further: Mapping[str, object] = {}) -> None:
    """Write the tables, the figures, the report and results.json."""
    findings = outcome.findings
    record = _results.record(job, findings, outcome.warnings, outcome.seconds)
    record.update(further)
    if isinstance(findings, _terminal.LaidOut):
        record |= findings.recorded
    pictures = {name: _results.png(drawing) for name, drawing in findings.figures.items()}
    files = {record["tables"][name]: _results.csv_bytes(table) for name, table in findings.tables.items()}
    for suffix, write in _typeset.FORMATS.items():
        files |= {record["tables"][name + suffix]: write(findings.tables[name]).encode() for name in findings.typeset}
    files |= {record["figures"][name]: picture for name, picture in pictures.items()}
    files[_folder.REPORT] = _report.render(record, findings, pictures, job).encode()
    files[_folder.RESULTS] = _results.json_text(record).encode()
    _folder.write(folder, files, overwrite=overwrite, inputs=[job.source, *job.files])
