"""Taking a folder for a run: afresh, or where an earlier one stopped."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from jaxrel.app._config._load import Job
from jaxrel.app._errors import InputError
from jaxrel.app._output._names import distinct, folder_name
from jaxrel.app._runs import _folder, _identity, _stored
from jaxrel.app._runs._checkpoint import Checkpoint


class Claim(NamedTuple):
    """A job's hold on its folder. `finished` is the content of results.json if nothing is left to do."""

    checkpoint: Checkpoint
    resumed: bool = False
    finished: dict[str, Any] | None = None


@contextmanager
def claim(jobs: Sequence[Job], out: Path | None, *, overwrite: bool, resume: bool) -> Iterator[list[Claim]]:
    """Lock and check every folder before any is changed, so that a refusal comes at once and costs nothing."""
    names = distinct(folder_name(job.source.stem) for job in jobs)
    with ExitStack() as locks:
        claims = []
        for job, name in zip(jobs, names, strict=True):
            identity, folder = _identity.of_job(job), out / name if out and len(jobs) > 1 else out
            folder = folder or (_earlier_folder(name, job) if resume else None)
            # What a given folder holds is checked under the lock.
            folder = _folder.choose(folder, name, overwrite=overwrite or folder is not None)
            locks.enter_context(_folder.locked(folder))
            claims.append(_inspect(Checkpoint(folder, identity, overwrite), job, resume=resume))
        fresh = [one.checkpoint for one in claims if not one.resumed]
        try:
            for checkpoint in fresh:
                checkpoint.begin()
            yield claims
        except Exception:
            # A run that failed with nothing to keep must not stand in the way of the corrected one.
            for checkpoint in filter(Checkpoint.is_empty, fresh):
                checkpoint.remove()
            raise


def _inspect(wanted: Checkpoint, job: Job, *, resume: bool) -> Claim:
    folder = wanted.folder
    if resume and (found := Checkpoint.find(folder)):
        _refuse_changes(folder, "unfinished", _identity.changes_since(found.identity, job))
        # A run may have been killed just after it wrote its own results.
        overwrite = wanted.overwrite or found.overwrite or not _finished(folder, job)[1]
        return Claim(Checkpoint(folder, found.identity, overwrite), resumed=True)
    if resume and (folder / _folder.RESULTS).exists():
        record, changes = _finished(folder, job)
        if not changes:
            return Claim(wanted, resumed=True, finished=record)
        if not wanted.overwrite:
            _refuse_changes(folder, "finished", changes)
    _folder.choose(folder, folder.name, overwrite=wanted.overwrite or resume)
    return Claim(wanted)


def _finished(folder: Path, job: Job) -> tuple[dict[str, Any], str]:
    try:
        record = _stored.read_record(folder)
        return record, _identity.changes_since(_identity.of_results(record), job)
    except InputError as error:
        return {}, f"its {_folder.RESULTS} ({error})"
    except (ValueError, KeyError, TypeError, AttributeError):
        return {}, f"its {_folder.RESULTS}, which cannot be read"


def _refuse_changes(folder: Path, state: str, changes: str) -> None:
    if changes:
        raise InputError(
            f"{folder}: cannot resume, since the {state} run there differs from this one in: {changes}. "
            "Undo that, choose another --out, or start afresh with --overwrite in place of --resume"
        )


def _earlier_folder(name: str, job: Job) -> Path | None:
    """Of the default folders, the latest with this very run. Failing that the latest, whose refusal says why."""

    def likeness(folder: Path) -> tuple[bool, bool]:
        try:
            found = Checkpoint.find(folder)
        except InputError:
            return False, True
        changes = _identity.changes_since(found.identity, job) if found else _finished(folder, job)[1]
        return not changes, found is not None

    return max(reversed(_folder.used(name)), key=likeness, default=None)
