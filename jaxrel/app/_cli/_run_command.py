"""What `jaxrel run` does with its configs, alone or as one process of several."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from jaxrel.app._cli import _grid_command, _turns
from jaxrel.app._config import _grid
from jaxrel.app._config._grid import Grid
from jaxrel.app._config._load import Job
from jaxrel.app._errors import InputError
from jaxrel.app._output import _terminal
from jaxrel.app._runs import _checkpoint, _folder, _identity, _runner, _shards
from jaxrel.app._runs._shards import Flags, Plan, Share
from jaxrel.app._runs._team import Leader, Team


def run_all(
    configs: Sequence[Path], overrides: Sequence[str], out: Path | None, team: Team | None, flags: Flags
) -> int:
    """Run the configs in turn, and give the exit status."""
    loaded = [_grid.load(path, overrides) for path in configs]
    works = [Plan.of(one) if isinstance(one, Grid) else one for one in loaded]
    if team:
        _agree(team, works)
        if team.rank:
            return _follow(team, works)
    placed = list(zip(works, _checkpoint.places(configs, out), strict=True))
    for work, place in placed:
        _shards.check(work, place, flags)
    jobs = [(work, place) for work, place in placed if isinstance(work, Job)]
    with ExitStack() as held:
        claims = iter(held.enter_context(_checkpoint.claim(jobs, overwrite=flags.overwrite, resume=flags.resume)))
        taken = [
            next(claims) if isinstance(work, Job) else held.enter_context(_shards.take(work, place, flags))
            for work, place in placed
        ]
        if team:
            team.post("left", [one.left if isinstance(one, Share) else not one.finished for one in taken])
        status = 0
        for number, (work, one) in enumerate(zip(works, taken, strict=True)):
            if isinstance(one, Share):
                status = max(status, _grid_command.lead(one, team, f"job{number}"))
            elif isinstance(work, Job) and not _lead(work, one, team, f"job{number}"):
                status = max(status, 1)
    if team:
        team.post("status", status)
    return status


def perform(job: Job, *, quiet: bool = False) -> _runner.Outcome:
    """Do the work of a job without keeping its chunks, and show its progress, its summary and its warnings."""
    return _shown(job, _turns.execute(job), quiet=quiet)


def _shown(job: Job, outcome: _runner.Outcome, *, quiet: bool = False) -> _runner.Outcome:
    if not quiet:
        _terminal.say(_terminal.summary(job.config.title or job.source.stem, outcome.findings))
    for message in outcome.warnings:
        _terminal.say(f"warning: {message}", err=True)
    return outcome


def announce(outcome: _runner.Outcome, folder: Path) -> None:
    """Say where the results are."""
    _terminal.say(f"Done in {outcome.seconds:.1f} s. Results are in {folder}; open {folder / _folder.REPORT}\n")


def _agree(team: Team, works: Sequence[Job | Plan]) -> None:
    identities = [_identity.of_job(work) if isinstance(work, Job) else work.identity() for work in works]
    if team.rank == 0:
        team.post("identities", identities)
    leading = team.wait("identities")[0]
    if len(leading) != len(works):
        raise InputError(f"process 0 has {len(leading)} configs, and process {team.rank} has {len(works)}")
    for work, theirs, ours in zip(works, leading, identities, strict=True):
        if changes := _identity.changes(theirs, ours):
            raise InputError(f"{work.source}: processes 0 and {team.rank} differ in: {changes}")
    team.post("agreed", True)
    team.wait("agreed", team.size)


def _follow(team: Team, works: Sequence[Job | Plan]) -> int:
    for number, (work, left) in enumerate(zip(works, team.wait("left")[0], strict=True)):
        if isinstance(work, Plan):
            _grid_command.follow(work, left, team, f"job{number}")
        elif left:
            _turns.follow(work, team, f"job{number}")
    # A process that left now would give up waiting for the leader to leave, and take it down.
    return team.wait("status")[0]


def _lead(job: Job, claim: _checkpoint.Claim, team: Team | None, topic: str) -> bool:
    folder = claim.checkpoint.folder
    if claim.finished:
        _terminal.say(f"{job.source}: finished already. Results are in {folder}")
        return claim.finished.get("status") != "no_estimate"
    if team and not _turns.divisible(job):
        _terminal.say(f"{job.source}: has no study, sweep or bootstrap to divide, so process 0 runs it alone", err=True)
    leader = Leader(claim.checkpoint, team, topic)
    outcome = _shown(job, _turns.lead(job, leader))
    _runner.finish(job, outcome, leader)
    if leader.counts["resumed"] or (team and leader.counts):
        origins = "{resumed} resumed, {here} computed here, {elsewhere} by other processes"
        _terminal.say(f"Chunks: {origins.format_map(leader.counts)}.")
    announce(outcome, folder)
    return outcome.findings.estimated
