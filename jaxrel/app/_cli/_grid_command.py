"""What `jaxrel run` shows of a grid and how its processes share one, and `jaxrel collect`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jaxrel.app._cli import _exits, _turns
from jaxrel.app._config._load import Job
from jaxrel.app._errors import InputError, counted
from jaxrel.app._output._output import Table, length
from jaxrel.app._output._terminal import paragraphs, say, shortened, table_text
from jaxrel.app._runs import _collect, _folder, _manifest, _runner
from jaxrel.app._runs._checkpoint import Checkpoint
from jaxrel.app._runs._gathered import Gathered
from jaxrel.app._runs._shards import Plan, Share
from jaxrel.app._runs._team import Leader, PeerError, Team

_MOST_ROWS, _MOST_VALUES, _WIDEST_CELL = 20, 4, 40


@dataclass(frozen=True, kw_only=True)
class _ForOneRun(Team):
    """A team that gives up one run when any process fails in it, and stays together for the next."""

    topic: str

    def check(self) -> None:
        super().check()
        for rank, cause in sorted(self.posted(f"{self.topic}/abandoned").items()):
            raise InputError(f"process {rank}: {cause}")


def _cause(error: Exception) -> str:
    return _exits.verdict(error)[1].removeprefix("error: ")


def lead(share: Share, team: Team | None, topic: str) -> int:
    """Do the runs that are left, write the summary, and give the exit status."""
    manifest, shard, failed = share.manifest, share.flags.shard, []
    own = share.flags.indices(len(manifest))
    size = counted(len(manifest), "run")
    scope = f"shard {shard.number}/{shard.parts} has {len(own):,} of {size}" if shard else f"a grid of {size}"
    done = len(own) - len(share.left)
    say(f"{share.plan.source}: {scope}" + f", {done:,} finished already" * bool(done))
    if team and share.left and not _turns.divisible(share.plan.grid.job(share.left[0])):
        say("Process 0 alone does the runs that have no study, sweep or bootstrap; --shard divides those", err=True)

    def work(index: int, job: Job, checkpoint: Checkpoint) -> tuple[_runner.Outcome, Leader]:
        of_run = f"{topic}/run{index}"
        leader = Leader(checkpoint, team and _ForOneRun(**vars(team), topic=of_run), of_run)
        outcome = _turns.lead(job, leader)
        ending = "done" if outcome.findings.estimated else "no estimate"
        say(f"{manifest.label(index)}: {ending} in {outcome.seconds:.1f} s")
        for message in outcome.warnings:
            say(f"warning: {manifest.run_name(index)}: {message}", err=True)
        return outcome, leader

    def explain(index: int, error: Exception) -> str:
        failed.append(manifest.run_name(index))
        cause = _cause(error)
        if team:
            team.post(f"{topic}/run{index}/abandoned", cause)
        say(f"error: {manifest.label(index)}: {cause}", err=True)
        return cause

    with share.plan.sharing():
        for index in share.left:
            share.attempt(index, work, explain)
    found = share.conclude()
    waiting = [index for index in found.missing() if index not in own]
    if not waiting:
        _show(found, share.folder)
    else:
        say(f"Other shards have {counted(len(waiting), 'run')} that {share.folder} lacks so far.")
        say("Once all have ended, `jaxrel collect` gathers them and names any that are missing.\n")
    if failed:
        names = ", ".join(failed[:_MOST_ROWS]) + ", ..." * (len(failed) > _MOST_ROWS)
        say(f"error: {counted(len(failed), 'run')} failed: {names}. Add --resume to try again.", err=True)
        return _exits.INCOMPLETE
    return int(any(found.states[index].status == "no_estimate" for index in own))


def follow(plan: Plan, left: Sequence[int], team: Team, topic: str) -> None:
    """Compute chunks of each run for the leader."""
    with plan.sharing():
        for index in left:
            of_run = f"{topic}/run{index}"
            try:
                _turns.follow(plan.job(index), _ForOneRun(**vars(team), topic=of_run), of_run)
            except PeerError:
                raise
            except Exception as error:
                if not team.posted(f"{of_run}/abandoned"):  # else this is only the news of it
                    team.post(f"{of_run}/abandoned", _cause(error))


def collect(folders: Sequence[Path], out: Path | None, *, overwrite: bool) -> int:
    """Gather the runs, show them, and give the exit status."""
    found, out = _collect.collect(folders, out, overwrite=overwrite)
    _show(found, out)
    if found.missing():
        say(f"To do those runs, repeat `jaxrel run` with --out {out} --resume", err=True)
        return _exits.INCOMPLETE
    return int(any(state.status == "no_estimate" for state in found.states))


def _show(found: Gathered, folder: Path) -> None:
    table = found.compared(_MOST_VALUES)
    say(f"\n{table_text(_first_rows(table))}")
    if (more := length(table) - _MOST_ROWS) > 0:
        say(f"... and {counted(more, 'more run')}")
    say(f"\n{paragraphs(found.notes())}")
    say(f"All values are in {folder / _manifest.TABLE}; open {folder / _folder.REPORT}\n")
    for line in found.gaps():
        say(line, err=True)


def _first_rows(table: Table) -> Table:
    return {
        name: [shortened(cell, _WIDEST_CELL) if isinstance(cell, str) else cell for cell in column[:_MOST_ROWS]]
        for name, column in table.items()
    }
