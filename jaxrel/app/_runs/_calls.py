"""Running a config and opening its results, from Python."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import jax

from jaxrel.app._config import _grid
from jaxrel.app._config._load import Job
from jaxrel.app._errors import InputError
from jaxrel.app._output._output import Output
from jaxrel.app._runs import _checkpoint, _manifest, _runner, _shards, _stored
from jaxrel.app._runs._checkpoint import Checkpoint, Place
from jaxrel.app._runs._gathered import Gathered
from jaxrel.app._runs._shards import Flags, Plan, Shard
from jaxrel.app._runs._stored import Results
from jaxrel.app._runs._team import Leader


def run(
    config: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    overrides: Sequence[str] = (),
    overwrite: bool = False,
    resume: bool = False,
    shard: str | None = None,
) -> Output:
    """Run a config file in float64, as `jaxrel run` does, write its results and return them.

    Bad input raises `InputError`. A run in which no estimate exists returns all the same, and its notes say why.

    A config with a `grid` returns the table `grid`, and each of its values as a list over the runs. If some runs fail,
    the others are done and written first, and then an `InputError` names those that failed.

    Args:
        config: The path of a YAML config.
        out: The folder for the results. By default the first free one of results/NAME, results/NAME-2 and so on.
        overrides: `key=value` strings, as for `--set`.
        overwrite: Whether to replace the results of an earlier run.
        resume: Whether to go on from the chunks that an interrupted run kept. If that run had finished, nothing is
            computed or written, and its stored values, tables and notes are returned without figures.
        shard: "I/N", as for `--shard`, to do every Nth run of a grid, starting with the Ith. I counts from 1.
    """
    flags = Flags(overwrite, resume, None if shard is None else Shard.parse(shard))
    (place,) = _checkpoint.places([Path(config)], None if out is None else Path(out))
    loaded = _grid.load(Path(config), overrides)
    with jax.enable_x64(True):
        work = loaded if isinstance(loaded, Job) else Plan.of(loaded)
        _shards.check(work, place, flags)
        output, messages = _run_job(work, place, flags) if isinstance(work, Job) else _run_grid(work, place, flags)
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return output


def _execute(job: Job, checkpoint: Checkpoint) -> tuple[_runner.Outcome, Leader]:
    leader = Leader(checkpoint)
    return _runner.execute(job, lambda label: None, leader, leader), leader


def _run_job(job: Job, place: Place, flags: Flags) -> tuple[Output, Sequence[str]]:
    with _checkpoint.claim([(job, place)], overwrite=flags.overwrite, resume=flags.resume) as (claim,):
        if claim.finished:
            stored = _stored.open_run(claim.checkpoint.folder)
            return Output(values=stored.values, tables=stored.tables, notes=stored.notes), []
        outcome, leader = _execute(job, claim.checkpoint)
        _runner.finish(job, outcome, leader)
    return outcome.findings, outcome.warnings


def _run_grid(plan: Plan, place: Place, flags: Flags) -> tuple[Output, Sequence[str]]:
    causes: dict[int, str] = {}
    first: list[Exception] = []

    def explain(index: int, error: Exception) -> str:
        first[:] = first or [error]  # a traceback holds the arrays of its run, so only one is kept
        causes[index] = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return causes[index]

    with _shards.take(plan, place, flags) as share, plan.sharing():
        for index in share.left:
            share.attempt(index, lambda _, job, checkpoint: _execute(job, checkpoint), explain)
        found = share.conclude()
    if causes:
        lines = "".join(f"\n{found.manifest.label(index)}: {cause}" for index, cause in causes.items())
        raise InputError(f"{share.folder}: these runs failed, and resume=True tries them again:{lines}") from first[0]
    return found.findings(drawn=bool(share.left)), found.warnings() if share.left else []


def load_results(folder: str | os.PathLike[str], *others: str | os.PathLike[str]) -> Results:
    """Open the folder that `jaxrel run`, `jaxrel fit --out` or `run` wrote, in this release or an earlier one.

    It computes nothing and runs no code. A folder with no finished run, a damaged file, a missing table and a newer
    format each raise an `InputError`.

    For a grid it gathers the finished runs of all the folders given, such as those of its shards, and warns of any
    that are missing. The table `grid` has a row for every run, and each value is a list over the runs, with NaN where a
    run lacks it. Folders of different grids raise an `InputError`.
    """
    folders = [Path(one) for one in (folder, *others)]
    if not others and not _manifest.holds_grid(folders[0]):
        return _stored.open_run(folders[0])
    found = Gathered.of(folders)
    findings = found.findings()
    record, picture = found.record(findings), folders[0] / _manifest.FIGURE
    if gaps := found.gaps():
        warnings.warn("\n".join(gaps), stacklevel=2)
    return Results(
        dict(findings.values),
        {"grid": found.table()},
        {"grid": picture} if picture.exists() and not others else {},
        record["notes"],
        record["warnings"],
        record,
        runs={state.folder.name: state.folder for state in found.states if state.record},
        missing={found.manifest.run_name(index): reason for index, reason in found.missing().items()},
    )
