"""Bringing the runs of a grid from several folders into one."""

from collections.abc import Sequence
from pathlib import Path

from jaxrel.app._errors import InputError, reading
from jaxrel.app._runs import _folder, _manifest, _shards, _stored
from jaxrel.app._runs._gathered import Gathered
from jaxrel.app._runs._manifest import FINISHED, Manifest, State

_PATIENCE = 10.0  # seconds


def collect(folders: Sequence[Path], out: Path | None, *, overwrite: bool) -> tuple[Gathered, Path]:
    """Copy the finished runs to one folder, which `--resume` can then complete, and write its summary."""
    manifest = Gathered.manifest_of(folders)
    out = out or (folders[0] if len(folders) == 1 else None)
    out = _folder.choose(out, manifest.name, overwrite=overwrite or out is not None)
    with _shards.awaited(out, _PATIENCE):
        there = Manifest.find(out)
        if there is None or there.stamp() != manifest.stamp():
            if there and not overwrite:
                advice = "choose another --out, or pass --overwrite"
                raise InputError(f"{out}: holds a grid that differs in: {there.changes(manifest)}; {advice}")
            if not overwrite:
                _shards.refuse_taken(manifest, out)
            _shards.start(manifest, out)
        _manifest.drop_summary(out)
        for best, own in zip(Gathered.of([out, *folders]).states, manifest.states(out), strict=True):
            if best.folder != own.folder and best.status in (*FINISHED, "failed"):
                if own.status == "unusable" and not overwrite:
                    raise InputError(f"{own.folder}: {own.cause}; pass --overwrite to replace it")
                _copy(best, own.folder)
        found = Gathered.of([out])
        found.write(out)
    return found, out


def _copy(state: State, target: Path) -> None:
    files = {}
    for name in _stored.files_of(state.folder) if state.record else [_manifest.FAILURE]:
        with reading(state.folder / name):
            files[name] = (state.folder / name).read_bytes()
    with _folder.locked(target):
        if state.record:
            _manifest.remove_results(target)
            _folder.write(target, files, overwrite=True, inputs=[])
        else:
            with _folder.writing(target, "the results cannot be written"):
                _folder.replace(target / _manifest.FAILURE, files[_manifest.FAILURE])
