"""Taking a folder for a grid, or for one shard of it, and doing those runs so that none stops another."""

import dataclasses
import re
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

from jaxrel.app._config._grid import Grid
from jaxrel.app._config._load import Job
from jaxrel.app._errors import InputError
from jaxrel.app._kinds import _sharing
from jaxrel.app._output._output import printable
from jaxrel.app._runs import _checkpoint, _folder, _identity, _manifest, _runner
from jaxrel.app._runs._checkpoint import Checkpoint, Place
from jaxrel.app._runs._gathered import Gathered
from jaxrel.app._runs._manifest import FINISHED, Manifest, State
from jaxrel.app._runs._team import Leader, PeerError

_PATIENCE = 600.0  # seconds, for the shards that hold the folder before this one
_PAUSE = 0.1

# Given the index of a run, its job and its checkpoint: what it found, and who kept its chunks.
Work = Callable[[int, Job, Checkpoint], tuple[_runner.Outcome, Leader]]


class Shard(NamedTuple):
    """Part `number` of `parts`, counted from 1."""

    number: int
    parts: int

    @classmethod
    def parse(cls, text: str) -> Self:
        if not (found := re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", str(text))) or not int(found[2]):
            raise InputError(f"--shard {text!s:.40}: expected I/N, such as 1/4 for the first of four shards")
        number, parts = int(found[1]), int(found[2])
        if not 1 <= number <= parts:
            advice = f"; if your job array counts from 0, add 1, or shard {parts}/{parts} is never run" * (not number)
            raise InputError(f"--shard {text}: shards count from 1, so expected 1/{parts} to {parts}/{parts}{advice}")
        return cls(number, parts)


class Flags(NamedTuple):
    """What a command may do with earlier results, and which runs are its own."""

    overwrite: bool
    resume: bool
    shard: Shard | None = None

    def indices(self, count: int) -> range:
        """Shards take turns, so that each gets its part of the costly runs."""
        return range(self.shard.number - 1, count, self.shard.parts) if self.shard else range(count)


class Plan(NamedTuple):
    """A grid whose runs have all been checked."""

    grid: Grid
    manifest: Manifest

    @classmethod
    def of(cls, grid: Grid) -> Self:
        return cls(grid, Manifest.of(grid))

    @property
    def source(self) -> Path:
        return self.grid.source

    def identity(self) -> _identity.Identity:
        """What the processes of a distributed run must agree in."""
        first = self.manifest.identity
        return {**first, "settings": {**first["settings"], "the grid": self.manifest.stamp()}}

    def sharing(self) -> AbstractContextManager[None]:
        """Within this, its runs share compiled code."""
        return _sharing.among([axis.dotted for axis in self.grid.axes])

    def job(self, index: int) -> Job:
        """One run. Hours may have passed since the grid was checked."""
        job = self.grid.job(index)
        for path, digest in job.digests.items():
            if digest != self.manifest.record["sha256"].get(path):
                raise InputError(f"{path}: has changed since the grid was started")
        return job


@dataclass(frozen=True)
class Share:
    """The runs of a grid that one command does. `manifest` is the folder's, and `left` are the runs to compute."""

    plan: Plan
    folder: Path
    manifest: Manifest
    flags: Flags
    left: list[int]

    def attempt(self, index: int, work: Work, explain: Callable[[int, Exception], str]) -> None:
        """Do one run and write its results. If it fails, `explain` is told, and the cause that it gives is kept."""
        place = Place(self.folder / self.manifest.run_name(index), "")
        failure = self.folder / self.manifest.run_name(index) / _manifest.FAILURE
        _sharing.make_room()
        with ExitStack() as held:
            try:
                job = self.plan.job(index)
                flags = {"overwrite": self.flags.overwrite, "resume": True}
                (claim,) = held.enter_context(_checkpoint.claim([(job, place)], **flags))
                failure.unlink(missing_ok=True)
                # If another command has just finished this run, it is done again, since a team expects it.
                checkpoint = claim.checkpoint
                if claim.finished:
                    (checkpoint := dataclasses.replace(checkpoint, overwrite=True)).begin()
                outcome, leader = work(index, job, checkpoint)
                mark = {"stamp": self.manifest.stamp(), "run": index + 1}
                _runner.finish(job, outcome, leader, {"in_grid": mark})
            except PeerError:
                raise
            except Exception as error:
                cause = explain(index, error)
                if not isinstance(error, _folder.BusyError):
                    with suppress(OSError):  # the disk may be what failed
                        failure.parent.mkdir(exist_ok=True)
                        _folder.replace(failure, f"{printable(cause)}\n".encode())

    def conclude(self) -> Gathered:
        """Write the summary of all that the folder holds. A shard leaves a partial one to whoever is writing."""
        with ExitStack() as held:
            if self.flags.shard:
                found = Gathered.of([self.folder])
                is_last = all(state.status not in ("missing", "unfinished") for state in found.states)
                try:
                    held.enter_context(awaited(self.folder, _PATIENCE * is_last))
                except _folder.BusyError:
                    if is_last:
                        raise
                    return found
            found = Gathered.of([self.folder])
            if found.manifest.stamp() != self.manifest.stamp():
                raise InputError(f"{self.folder}: another grid has replaced this one while it ran")
            if self.left or not (self.folder / _folder.RESULTS).exists():
                found.write(self.folder)
            return found


def check(work: Job | Plan, place: Place, flags: Flags) -> None:
    """Refuse what `take` would refuse, and change nothing."""
    if isinstance(work, Job):
        if flags.shard:
            raise InputError(f"{work.source}: --shard: expected a config with a `grid`, whose runs the shards divide")
    elif flags.shard and place.folder is None:
        raise InputError("--shard: expected --out too, since shards cannot agree on a free folder")
    elif not flags.shard:  # another shard may be half way through taking the folder
        _inspect(work, _choose(work, place, flags), flags)


@contextmanager
def take(plan: Plan, place: Place, flags: Flags) -> Iterator[Share]:
    """Make a folder ready for these runs. A whole grid holds it to the end, and a shard only meanwhile."""
    folder, own = _choose(plan, place, flags), flags.indices(len(plan.grid))
    with ExitStack() as held:
        held.enter_context(awaited(folder, _PATIENCE * bool(flags.shard)))
        if (manifest := _inspect(plan, folder, flags)) is None:
            start(manifest := plan.manifest, folder)
        elif not flags.resume:
            manifest.clear(folder, own)
        states = dict(zip(own, manifest.states(folder, own), strict=True))
        for state in states.values():
            if state.status == "unusable":
                _manifest.clear_run(state.folder)
        if left := [index for index, state in states.items() if state.status not in FINISHED]:
            _manifest.drop_summary(folder)
        if flags.shard:
            held.close()
        yield Share(plan, folder, manifest, flags, left)


def start(manifest: Manifest, folder: Path) -> None:
    """Replace whatever results a folder holds by a grid with no runs yet."""
    _manifest.remove_grid(folder)
    _manifest.remove_results(folder)
    manifest.clear(folder)
    manifest.write(folder)


def refuse_taken(manifest: Manifest, folder: Path) -> None:
    """Refuse a folder without a grid, if this one would replace something there."""
    _folder.choose(folder, folder.name, overwrite=False)
    for name in (*_manifest.SUMMARY, *map(manifest.run_name, range(len(manifest)))):
        if (folder / name).exists():
            raise InputError(f"{folder / name}: exists already; choose another --out, or pass --overwrite")


@contextmanager
def awaited(folder: Path, patience: float) -> Iterator[None]:
    """Hold a folder, once others have let go of it."""
    deadline = time.monotonic() + patience
    with ExitStack() as held:
        while True:
            try:
                held.enter_context(_folder.locked(folder))
                break
            except _folder.BusyError:
                if time.monotonic() >= deadline:
                    raise
                time.sleep(_PAUSE)
        yield


def _choose(plan: Plan, place: Place, flags: Flags) -> Path:
    """Without a folder, resuming takes the latest default one with this grid, or else the latest."""

    def holds_it(folder: Path) -> bool:
        with suppress(InputError):
            return (found := Manifest.find(folder)) is not None and not found.changes(plan.manifest, plan.grid.job(0))
        return False

    earlier = _folder.used(place.name) if flags.resume and not place.folder else []
    folder = place.folder or max(reversed(earlier), key=holds_it, default=None)
    return _folder.choose(folder, place.name, overwrite=flags.overwrite or folder is not None)


def _inspect(plan: Plan, folder: Path, flags: Flags) -> Manifest | None:
    """The record of this grid in a folder, or None if it is to start there afresh."""
    _manifest.refuse_inputs(folder, [plan.source, *map(Path, plan.manifest.record["sha256"])])
    if (found := Manifest.find(folder)) is None:
        if not flags.overwrite or (flags.resume and (folder / _folder.UNFINISHED).exists()):
            if any((folder / name).exists() for name in (_folder.RESULTS, _folder.UNFINISHED)):
                advice = "choose another --out, or pass --overwrite without --resume"
                raise InputError(f"{folder}: holds a run that is no grid; {advice}")
            refuse_taken(plan.manifest, folder)
        return None
    if changes := found.changes(plan.manifest, plan.grid.job(0)):
        states = found.states(folder)
        is_finished = all(state.status in FINISHED for state in states)
        if (flags.overwrite and (is_finished or not flags.resume)) or all(map(_kept_nothing, states)):
            return None
        raise InputError(
            f"{folder}: holds a grid that differs from this one in: {changes}. "
            "Undo that, choose another --out, or start afresh with --overwrite in place of --resume"
        )
    for state in () if flags.overwrite else found.states(folder, flags.indices(len(found))):
        if state.status == "unusable":
            raise InputError(f"{state.folder}: {state.cause}; pass --resume and --overwrite to compute that run again")
        if not (flags.resume or state.status == "missing" or _kept_nothing(state)):
            advice = "pass --resume to go on, or --overwrite to start afresh"
            raise InputError(f"{folder}: holds {state.folder.name} of this grid already; {advice}")
    return found


def _kept_nothing(state: State) -> bool:
    """A run that failed with nothing to keep must not stand in the way of the corrected one."""
    return state.status == "failed" and Checkpoint(state.folder, {}, overwrite=False).is_empty()
