"""What `jaxrel run` does with its configs, alone or as one process of several."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from jaxrel.app import _kinds
from jaxrel.app._cli import _start_up
from jaxrel.app._config import _load as _config
from jaxrel.app._config._load import Job
from jaxrel.app._errors import InputError
from jaxrel.app._output import _terminal
from jaxrel.app._runs import _checkpoint, _folder, _identity, _runner
from jaxrel.app._runs._team import Follower, Leader, ShareDone, Team
from jaxrel.numerics.internal import Divide, in_turn


def run_all(
    configs: Sequence[Path],
    overrides: Sequence[str],
    out: Path | None,
    team: Team | None,
    *,
    overwrite: bool,
    resume: bool,
) -> int:
    """Run the configs in turn, and give the exit status."""
    jobs = [_config.load(path, overrides) for path in configs]
    if team:
        _agree(team, jobs)
        if team.rank:
            return _follow(team, jobs)
    with _checkpoint.claim(jobs, out, overwrite=overwrite, resume=resume) as claims:
        if team:
            team.post("finished", [bool(claim.finished) for claim in claims])
        estimated = [
            _lead(job, claim, team, f"job{number}")
            for number, (job, claim) in enumerate(zip(jobs, claims, strict=True))
        ]
    status = 0 if all(estimated) else 1
    if team:
        team.post("status", status)
    return status


def perform(job: Job, divide: Divide = in_turn, *, quiet: bool = False) -> _runner.Outcome:
    """Do the work of a job, and show its progress, its summary and its warnings."""
    with _terminal.progress_bars() as progress:
        outcome = _runner.execute(job, progress, divide)
    kept = [text for text in outcome.warnings if not _start_up.is_cache_fault(text)]
    outcome = dataclasses.replace(outcome, warnings=kept)
    if not quiet:
        _terminal.say(_terminal.summary(job.config.title or job.source.stem, outcome.findings))
    for message in outcome.warnings:
        _terminal.say(f"warning: {message}", err=True)
    return outcome


def announce(outcome: _runner.Outcome, folder: Path) -> None:
    """Say where the results are."""
    _terminal.say(f"Done in {outcome.seconds:.1f} s. Results are in {folder}; open {folder / _folder.REPORT}\n")


def _agree(team: Team, jobs: Sequence[Job]) -> None:
    identities = [_identity.of_job(job) for job in jobs]
    if team.rank == 0:
        team.post("identities", identities)
    leading = team.wait("identities")[0]
    if len(leading) != len(jobs):
        raise InputError(f"process 0 has {len(leading)} configs, and process {team.rank} has {len(jobs)}")
    for job, theirs, ours in zip(jobs, leading, identities, strict=True):
        if changes := _identity.changes(theirs, ours):
            raise InputError(f"{job.source}: processes 0 and {team.rank} differ in: {changes}")
    team.post("agreed", True)
    team.wait("agreed", team.size)


def _divisible(job: Job) -> bool:
    return _kinds.kind(job.config.kind).divisible(job.config)


def _follow(team: Team, jobs: Sequence[Job]) -> int:
    for number, (job, finished) in enumerate(zip(jobs, team.wait("finished")[0], strict=True)):
        if finished or not _divisible(job):
            continue
        try:
            _runner.execute(job, lambda label: None, Follower(team, f"job{number}"))
        except ShareDone:
            continue
        if team.wait(f"job{number}/pending")[0]:
            raise InputError(f"{job.source}: process {team.rank} found no estimate, though process 0 did")
    # A process that left now would give up waiting for the leader to leave, and take it down.
    return team.wait("status")[0]


def _lead(job: Job, claim: _checkpoint.Claim, team: Team | None, topic: str) -> bool:
    folder = claim.checkpoint.folder
    if claim.finished:
        _terminal.say(f"{job.source}: finished already. Results are in {folder}")
        return claim.finished.get("status") != "no_estimate"
    if team and not _divisible(job):
        _terminal.say(f"{job.source}: has no study, sweep or bootstrap to divide, so process 0 runs it alone", err=True)
    leader = Leader(claim.checkpoint, team, topic)
    outcome = perform(job, leader)
    if team and not leader.counts:  # it ended before it came to its chunks
        team.post(f"{topic}/pending", [])
    _runner.finish(job, outcome, leader)
    if leader.counts["resumed"] or (team and leader.counts):
        origins = "{resumed} resumed, {here} computed here, {elsewhere} by other processes"
        _terminal.say(f"Chunks: {origins.format_map(leader.counts)}.")
    announce(outcome, folder)
    return outcome.findings.estimated
