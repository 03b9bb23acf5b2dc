"""Compiled programs, kept from one command to the next."""

import glob
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax

MAX_BYTES = 512 * 2**20
_FAULT = re.compile(r"Error (reading|writing) persistent compilation cache entry for '([^']*)'")


@contextmanager
def kept() -> Iterator[None]:
    """Let JAX keep what it compiles: in the folder that the user gave it, or else in a private one of bounded size."""
    folder, settings = None, jax.config.values
    if settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"] is None:
        folder = _private_folder()
        jax.config.update("jax_compilation_cache_dir", folder and str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:  # the many small programs add up
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    show = warnings.showwarning

    def show_others(message: Warning | str, *details: Any) -> None:
        if not absorb(str(message)):
            show(message, *details)

    warnings.showwarning = show_others  # type: ignore[assignment]
    try:
        yield
    finally:
        warnings.showwarning = show
        if folder is not None:
            trim(folder, MAX_BYTES)


def absorb(message: str) -> bool:
    """Whether a warning is about the cache, and so of no concern to the results: JAX has compiled afresh.

    JAX never replaces an entry that it could not read or finish, so those of that name go from jaxrel's own folder.
    """
    fault, folder = _FAULT.match(message), _location()
    if fault and folder and jax.config.values["jax_compilation_cache_dir"] == str(folder):
        for entry in folder.glob(f"{glob.escape(fault[2])}-*"):
            with suppress(OSError):
                entry.unlink()
    return fault is not None


def trim(folder: Path, limit: int) -> None:
    """Remove the entries that have been idle longest, until the rest fit in `limit` bytes."""
    with suppress(OSError):  # another command may be doing the same
        entries = {entry: entry.stat() for entry in folder.glob("*-cache")}
        excess = sum(facts.st_size for facts in entries.values()) - limit
        for entry, facts in sorted(entries.items(), key=lambda item: max(item[1].st_atime, item[1].st_mtime)):
            if excess <= 0:
                return
            entry.unlink()
            excess -= facts.st_size


def _location() -> Path | None:
    for base in (os.environ.get("XDG_CACHE_HOME", ""), os.path.expanduser("~/.cache")):
        if os.path.isabs(base):
            return Path(base, "jaxrel", "compiled")
    return None


def _private_folder() -> Path | None:
    """The cache holds machine code, so a folder that someone else can write to is not used."""
    folder = _location()
    if folder is None:
        return None
    try:
        for level in (folder.parent, folder):
            level.mkdir(mode=0o700, parents=True, exist_ok=True)
            facts = level.stat()
            if os.name == "posix" and (facts.st_uid != os.getuid() or facts.st_mode & 0o022):
                return None
    except OSError:
        return None
    return folder
