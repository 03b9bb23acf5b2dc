"""One job at the command line: computed alone, by the process that leads, or by one that follows."""

import dataclasses

from jaxrel.app import _kinds
from jaxrel.app._cli import _start_up
from jaxrel.app._config._load import Job
from jaxrel.app._errors import InputError
from jaxrel.app._output import _terminal
from jaxrel.app._runs import _runner
from jaxrel.app._runs._team import Follower, Leader, ShareDone, Team
from jaxrel.numerics.internal import Divide, in_turn


def divisible(job: Job) -> bool:
    """Whether a job has chunks that other processes can compute."""
    return _kinds.kind(job.config.kind).divisible(job.config)


def execute(job: Job, divide: Divide = in_turn, keep: Divide = in_turn) -> _runner.Outcome:
    """Do the work of a job, and show its progress."""
    with _terminal.progress_bars() as progress:
        outcome = _runner.execute(job, progress, divide, keep)
    kept = [text for text in outcome.warnings if not _start_up.is_cache_fault(text)]
    return dataclasses.replace(outcome, warnings=kept)


def lead(job: Job, leader: Leader) -> _runner.Outcome:
    """Get the work of a job done, and keep its chunks."""
    outcome = execute(job, leader, _runner.alone(leader))
    if leader.team and not leader.counts:  # it ended before it came to its chunks
        leader.team.post(f"{leader.topic}/pending", [])
    return outcome


def follow(job: Job, team: Team, topic: str) -> None:
    """Compute some of the chunks of a job for the leader."""
    if not divisible(job):
        return
    try:
        _runner.execute(job, lambda label: None, Follower(team, topic))
    except ShareDone:
        return
    if team.wait(f"{topic}/pending")[0]:
        raise InputError(f"{job.source}: process {team.rank} found no estimate, though process 0 did")
