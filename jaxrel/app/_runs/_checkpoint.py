"""The record of an unfinished run and its finished chunks, in the format that docs/results.md describes."""

import hashlib
import io
import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._runs import _folder, _identity
from jaxrel.app._runs._identity import Identity
from jaxrel.numerics.internal import Arrays

FORMAT = 1
_RECORD = "run.json"
_SEAL_BYTES = 64


def encode(arrays: Arrays) -> bytes:
    """Arrays as a NumPy .npz archive."""
    archive = io.BytesIO()
    named: dict[str, Any] = dict(arrays)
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
        with self._writing("the run cannot be started"):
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
        with self._writing("a finished chunk cannot be kept"):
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

    @contextmanager
    def _writing(self, failure: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise _folder.unwritable(self.folder, failure, error) from None
