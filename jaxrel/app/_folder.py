"""The folder of a run: choosing it, and writing to it without harming what is there."""

import itertools
import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from jaxrel.app._errors import InputError

RESULTS = "results.json"
REPORT = "report.html"


def choose(out: Path | None, name: str, *, overwrite: bool) -> Path:
    """`out` if it is free. Without one, the first free folder of results/name, results/name-2, ..."""
    if out is None:
        siblings = (Path("results", name if n == 1 else f"{name}-{n}") for n in itertools.count(1))
        out = next(path for path in siblings if overwrite or not path.exists())
    nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest}: expected a folder that can be written to; choose another with --out")
    if (out / RESULTS).exists() and not overwrite:
        raise InputError(f"{out}: holds the results of another run; choose another --out, or pass --overwrite")
    return out


def write(folder: Path, files: Mapping[str, bytes], *, overwrite: bool, inputs: Sequence[Path]) -> None:
    """Write every file aside, then move them in with results.json last: where it exists, the run is whole."""
    protected = {path.resolve() for path in inputs}
    for target in (folder / name for name in files):
        if target.resolve() in protected:
            raise InputError(f"{target}: an input of this run would be replaced; choose another --out")
        if target.exists() and not overwrite:
            raise InputError(f"{target}: exists already; choose another --out, or pass --overwrite")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as staging:
            for name, content in files.items():
                with Path(staging, name).open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
            for old in _earlier_files(folder):
                if old.resolve() not in protected:
                    old.unlink()
            for name in sorted(files, key=lambda name: name == RESULTS):
                Path(staging, name).replace(folder / name)
    except OSError as error:
        raise InputError(f"{folder}: the results cannot be written: {error.strerror}") from None


def _earlier_files(folder: Path) -> list[Path]:
    """The files that an earlier run says it wrote here, results.json first."""
    try:
        record = json.loads((folder / RESULTS).read_bytes())
        names = {*record["tables"].values(), *record["figures"].values()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return []
    return [folder / RESULTS, *(path for path in folder.iterdir() if path.name in names - {RESULTS})]
