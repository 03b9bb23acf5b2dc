"""Taking a folder for a run, afresh or where an earlier one stopped, and its chunks as docs/results.md describes."""

import hashlib
import io
import json
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from jaxrel.app._config._load import Job
from jaxrel.app._errors import InputError
from jaxrel.app._output._output import Record
from jaxrel.app._output._results import distinct, folder_name
from jaxrel.app._runs import _folder, _identity, _manifest, _stored
from jaxrel.app._runs._identity import Identity
from jaxrel.numerics.internal import Arrays

FORMAT = 1
_RECORD = "run.json"
_SEAL_BYTES = 64


def encode(arrays: Arrays) -> bytes:
    """Arrays as a NumPy .npz archive."""
    archive = io.BytesIO()
    named: Record = dict(arrays)
    np.savez(archive, **named)
    return archive.getvalue()


def decode(archive: bytes) -> Arrays:
    """The arrays of an archive, which cannot run code."""
    with np.load(io.BytesIO(archive), allow_pickle=False) as arrays:
        return dict(arrays)


@dataclass(frozen=True)
class Checkpoint:
    """An unfinished run in `folder`. `overwrite` says whether it was allowed to replace files there."""

    folder: Path
    identity: Identity
    overwrite: bool

    @classmethod
    def find(cls, folder: Path) -> Self | None:
        """The unfinished run that was left in a folder, if any."""
        path = folder / _folder.UNFINISHED / _RECORD
        try:
            record = json.loads(path.read_bytes())
            if (found := record["format"]) == FORMAT:
                identity = {part: dict(record["identity"][part]) for part in ("config", "files", "settings")}
                return cls(folder, identity, record["overwrite"])
        except FileNotFoundError:
            return None
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{path}: cannot be read; start afresh with --overwrite in place of --resume") from None
        raise InputError(f"{path}: has format {found!r}, and this jaxrel reads {FORMAT}; use the one that wrote it")

    def begin(self) -> None:
        """Drop whatever another run left, and record this one."""
        record = {"format": FORMAT, "overwrite": self.overwrite, "identity": self.identity}
        with _folder.writing(self.folder, "the run cannot be started"):
            self.remove()
            self._place.mkdir(exist_ok=True)
            _folder.replace(self._place / _RECORD, json.dumps(record, indent=1).encode())

    def read(self, name: str) -> Arrays | None:
        """A kept chunk. None if it is absent, damaged, or belongs to another run."""
        try:
            content = (self._place / f"{name}.npz").read_bytes()
        except OSError:
            return None
        archive, seal = content[:-_SEAL_BYTES], content[-_SEAL_BYTES:]
        return decode(archive) if seal == self._seal(name, archive) else None

    def keep(self, name: str, arrays: Arrays) -> None:
        """Write a finished chunk."""
        archive = encode(arrays)
        with _folder.writing(self.folder, "a finished chunk cannot be kept"):
            _folder.replace(self._place / f"{name}.npz", archive + self._seal(name, archive))

    def is_empty(self) -> bool:
        """Whether no chunk is kept."""
        return not any(self._place.glob("*.npz"))

    def remove(self) -> None:
        """Remove the record and the chunks."""
        shutil.rmtree(self._place, ignore_errors=True)

    @property
    def _place(self) -> Path:
        return self.folder / _folder.UNFINISHED

    @cached_property
    def _digest(self) -> str:
        return _identity.digest(self.identity)

    def _seal(self, name: str, archive: bytes) -> bytes:
        return hashlib.sha256(f"{self._digest}\n{name}\n".encode() + archive).hexdigest().encode()


class Claim(NamedTuple):
    """A job's hold on its folder. `finished` is the content of results.json if nothing is left to do."""

    checkpoint: Checkpoint
    resumed: bool = False
    finished: Record | None = None


class Place(NamedTuple):
    """Where a config's results go: the folder that was asked for, or else a default one of this name."""

    folder: Path | None
    name: str


def places(sources: Sequence[Path], out: Path | None) -> list[Place]:
    """Several configs each get a folder of their own name."""
    names = distinct(folder_name(source.stem) for source in sources)
    return [Place(out / name if out and len(sources) > 1 else out, name) for name in names]


@contextmanager
def claim(jobs: Sequence[tuple[Job, Place]], *, overwrite: bool, resume: bool) -> Iterator[list[Claim]]:
    """Lock and check every folder before any is changed, so that a refusal comes at once and costs nothing."""
    with ExitStack() as locks:
        claims = []
        for job, (folder, name) in jobs:
            identity = _identity.of_job(job)
            folder = folder or (_earlier_folder(name, job) if resume else None)
            # What a given folder holds is checked under the lock.
            folder = _folder.choose(folder, name, overwrite=overwrite or folder is not None)
            locks.enter_context(_folder.locked(folder))
            claims.append(_inspect(Checkpoint(folder, identity, overwrite), job, resume=resume))
        fresh = [one.checkpoint for one in claims if not one.resumed]
        try:
            for checkpoint in fresh:
                _manifest.remove_grid(checkpoint.folder)
                checkpoint.begin()
            yield claims
        except Exception:
            # A run that failed with nothing to keep must not stand in the way of the corrected one.
            for checkpoint in filter(Checkpoint.is_empty, fresh):
                checkpoint.remove()
            raise


def _inspect(wanted: Checkpoint, job: Job, *, resume: bool) -> Claim:
    folder = wanted.folder
    if _manifest.holds_grid(folder):
        if resume or not wanted.overwrite:
            raise InputError(f"{folder}: holds a grid; choose another --out, or pass --overwrite without --resume")
        _manifest.refuse_inputs(folder, [job.source, *job.files])
        return Claim(wanted)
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


def _finished(folder: Path, job: Job) -> tuple[Record, str]:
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
