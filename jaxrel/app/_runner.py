"""Running a config from start to finish."""

import os
import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import jax

from jaxrel.app import _config, _folder, _kinds, _report, _results, _typeset
from jaxrel.app._config import Job
from jaxrel.app._errors import InputError
from jaxrel.app._output import Findings, Output, Progress


@dataclass(frozen=True)
class Outcome:
    """What a job found, what it warned of, and how long it took."""

    findings: Findings
    warnings: Sequence[str]
    seconds: float


def run(
    config: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    overrides: Sequence[str] = (),
    overwrite: bool = False,
) -> Output:
    """Run a config file in float64, as `jaxrel run` does, write its results and return them.

    `out` is the folder for the results, by default results/<name of the config>. `overrides` are `key=value`
    strings. Earlier results are replaced only with `overwrite`. Bad input raises `InputError`.
    """
    job = _config.load(Path(config), overrides)
    folder = _folder.choose(None if out is None else Path(out), job.source.stem, overwrite=overwrite)
    with jax.enable_x64(True):
        outcome = execute(job, lambda label: None)
        save(job, outcome, folder, overwrite=overwrite)
    for message in outcome.warnings:
        warnings.warn(message, stacklevel=2)
    return outcome.findings


def execute(job: Job, progress: Progress) -> Outcome:
    """Do the work of a job, and collect its warnings for the report."""
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            findings = _kinds.kind(job.config.kind).run(job.config, progress)
        except InputError as error:
            named = str(error).startswith(str(job.source.resolve()))
            raise InputError(str(error) if named else f"{job.source}: {error}") from None
    messages = list(dict.fromkeys(str(warning.message) for warning in caught))
    return Outcome(findings, messages, time.perf_counter() - start)


def save(job: Job, outcome: Outcome, folder: Path, *, overwrite: bool) -> None:
    """Write the tables, the figures, the report and results.json."""
    findings = outcome.findings
    record = _results.record(job, findings, outcome.warnings, outcome.seconds)
    pictures = {name: _results.png(drawing) for name, drawing in findings.figures.items()}
    files = {record["tables"][name]: _results.csv_bytes(table) for name, table in findings.tables.items()}
    for suffix, write in _typeset.FORMATS.items():
        files |= {record["tables"][name + suffix]: write(findings.tables[name]).encode() for name in findings.typeset}
    files |= {record["figures"][name]: picture for name, picture in pictures.items()}
    files[_folder.REPORT] = _report.render(record, findings, pictures).encode()
    files[_folder.RESULTS] = _results.json_text(record).encode()
    _folder.write(folder, files, overwrite=overwrite, inputs=[job.source, *job.files])
