"""The folder of a run: choosing it, and writing to it without harming what is there."""

import errno
import itertools
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxrel.app._errors import InputError
from jaxrel.app._output._results import folder_name

RESULTS = "results.json"
REPORT = "report.html"
UNFINISHED = ".jaxrel-unfinished"
_LOCK = ".jaxrel-lock"
_JOURNAL = ".jaxrel-replacing"
_STAGING = ".jaxrel-writing-"
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_UNSUPPORTED = (errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EPERM)


class BusyError(InputError):
    """Another run holds the folder."""


def choose(out: Path | None, name: str, *, overwrite: bool) -> Path:
    """`out` if it is free. Without one, the first free folder of results/name, results/name-2, ..."""
    if out is None:
        out = next(path for path in _defaults(name) if overwrite or not os.path.lexists(path))
    nearest = next(path for path in (out, *out.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest}: expected a folder that can be written to; choose another with --out")
    if os.path.exists(out / UNFINISHED) and not overwrite:
        raise InputError(f"{out}: holds an unfinished run; pass --resume to go on, or --overwrite to start afresh")
    if os.path.exists(out / RESULTS) and not overwrite:
        raise InputError(f"{out}: holds the results of another run; choose another --out, or pass --overwrite")
    if not overwrite and REPORT not in _journalled(out):
        _refuse_existing(out / REPORT)
    return out


def used(name: str) -> list[Path]:
    """The default folders that runs of this name have taken, in order."""
    return list(itertools.takewhile(Path.exists, _defaults(name)))


def _refuse_existing(target: Path) -> None:
    if os.path.lexists(target):
        raise InputError(f"{target}: exists already; choose another --out, or pass --overwrite")


def _defaults(name: str) -> Iterator[Path]:
    name = folder_name(name)
    return (Path("results", name if n == 1 else f"{name}-{n}") for n in itertools.count(1))


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder that can take results against other runs. The system lifts the lock however the process ends."""
    made = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        with writing(folder, "the run cannot be started"):
            folder.mkdir(parents=True, exist_ok=True)
            try:
                lock = (folder / _LOCK).open("ab")
            except OSError as error:
                if error.errno in _UNSUPPORTED:  # some buckets cannot append either, and the advice is the same
                    _check_renames(folder)
                raise
        with lock:
            if not _take(lock.fileno(), folder / _LOCK):
                raise BusyError(f"{folder}: another run is using this folder; wait for it, or choose another --out")
            try:
                for staging in folder.glob(f"{_STAGING}*"):  # left by a run that was killed
                    shutil.rmtree(staging, ignore_errors=True)
                _check_renames(folder)
                yield
            finally:
                with suppress(OSError):
                    (folder / _LOCK).unlink()
    finally:
        with suppress(OSError):
            for path in made:
                path.rmdir()


def _take(descriptor: int, path: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Any other answer means that there are no locks here. Cray's DVS gives 524, for one.
        return error.errno not in (errno.EWOULDBLOCK, errno.EAGAIN, errno.EACCES)
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:  # its last holder has just removed it
        return False


def _check_renames(folder: Path) -> None:
    """Try the moves that keep chunks and results whole, before there is any work to lose."""
    with (
        writing(folder, "the run cannot be started"),
        tempfile.TemporaryDirectory(dir=folder, prefix=_STAGING, ignore_cleanup_errors=True) as staging,
    ):
        old, new = Path(staging, "old"), Path(staging, "aside", "new")
        new.parent.mkdir()
        for path in (old, new):
            path.write_bytes(b"\n")
        try:
            new.replace(old)
        except OSError as error:
            if error.errno in _FULL:
                raise
            raise InputError(
                f"{folder}: files cannot be renamed here ({error.strerror}), as on a mounted bucket, and a run needs "
                "that to keep its results whole. Give --out a folder on a disk, and copy it here afterwards"
            ) from None


def replace(path: Path, content: bytes) -> None:
    """Write a file so that it is either whole or as it was."""
    partial = path.with_name(f"{path.name}.partial")
    try:
        _write_through(partial, content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def writing(folder: Path, failure: str) -> Iterator[None]:
    """Explain a write that the system refuses."""
    try:
        yield
    except OSError as error:
        full = error.errno in _FULL
        advice = ". Earlier results and chunks are untouched: make room, and run again with --resume" * full
        raise InputError(f"{folder}: {failure}: {error.strerror}{advice}") from None


def write(folder: Path, files: Mapping[str, bytes], *, overwrite: bool, inputs: Sequence[Path]) -> None:
    """Write every file aside, then move them in with results.json last: where it exists, the run is whole."""
    protected = {path.resolve() for path in inputs}
    abandoned = _journalled(folder)
    for target in (folder / name for name in files):
        if target.resolve() in protected:
            raise InputError(f"{target}: an input of this run would be replaced; choose another --out")
        if target.is_dir():
            raise InputError(f"{target}: is a folder, and the run has a file of this name; choose another --out")
        if not overwrite and target.name not in abandoned:
            _refuse_existing(target)
    with writing(folder, "the results cannot be written"):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=_STAGING) as staging:
            for name, content in files.items():
                _write_through(Path(staging, name), content)
            earlier = [*_earlier_files(folder), *(path for path in folder.iterdir() if path.name in abandoned)]
            earlier = [path for path in earlier if path.resolve() not in protected]
            # If the process dies among the moves, this tells the next one which files are not the user's.
            replace(folder / _JOURNAL, json.dumps([*files, *(path.name for path in earlier)]).encode())
            for old in earlier:
                old.unlink(missing_ok=True)
            for name in files.keys() - {RESULTS}:
                Path(staging, name).replace(folder / name)
            _flush(folder)
            Path(staging, RESULTS).replace(folder / RESULTS)
            _flush(folder)
            (folder / _JOURNAL).unlink()


def _write_through(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _flush(folder: Path) -> None:
    """Make the moves so far outlast a loss of power, where the system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _journalled(folder: Path) -> set[str]:
    try:
        return set(json.loads((folder / _JOURNAL).read_bytes()))
    except (OSError, ValueError, TypeError):
        return set()


def _earlier_files(folder: Path) -> list[Path]:
    """The files that an earlier run says it wrote here, results.json first."""
    try:
        record = json.loads((folder / RESULTS).read_bytes())
        if "jaxrel" not in record["versions"]:  # another program may have a results.json too
            return []
        names = {*record["tables"].values(), *record["figures"].values()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return []
    return [folder / RESULTS, *(path for path in folder.iterdir() if path.name in names - {RESULTS})]
