"""The device, the precision and the cache of compiled programs, which a command sets before JAX starts its backend."""

import glob
import os
import pkgutil
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import StrEnum
from importlib import metadata, util
from pathlib import Path
from typing import Any

import jax

from jaxrel.app._errors import InputError

MAX_CACHE_BYTES = 512 * 2**20
_FAULT = re.compile(r"Error (reading|writing) persistent compilation cache entry for '([^']*)'")


class Device(StrEnum):
    """A kind of hardware."""

    CPU = "cpu"
    GPU = "gpu"
    TPU = "tpu"


_EXTRAS = {Device.GPU: "cuda13 or cuda12", Device.TPU: "tpu"}


def request(device: Device | None, *, beside_cpu: bool = False) -> None:
    """Allow JAX only this kind of device, without starting it. With None, JAX takes the best that is installed.

    `beside_cpu` keeps the CPU at hand even where JAX_PLATFORMS leaves it out.
    """
    if device is None:
        if beside_cpu and (listed := jax.config.values["jax_platforms"]) and "cpu" not in listed.split(","):
            jax.config.update("jax_platforms", f"{listed},cpu")
        return
    platforms = _installed(device)
    if not platforms:
        raise InputError(
            f"--device {device}: JAX has no {device.name} support installed; install jaxrel with the extra "
            f"{_EXTRAS[device]} on a machine that has one, or pass --device cpu"
        )
    # The first is the default, and JAX raises if a listed platform fails to start. The CPU serves work on the host.
    jax.config.update("jax_platforms", ",".join(dict.fromkeys([platforms[0], "cpu"])))


def start(device: Device | None, *, float32: bool) -> None:
    """Start JAX, and refuse any device but the one requested, or a precision that it lacks."""
    try:
        found = jax.default_backend()
    except RuntimeError as error:
        raise InputError(f"{f'--device {device}: ' if device else ''}JAX could not start the device: {error}") from None
    if device is not None and found != device:
        raise InputError(f"--device {device}: JAX found no {device.name}, only a {found.upper()}")
    if found == Device.TPU and not float32:
        raise InputError("a TPU has no float64 hardware: pass --float32 for about 4 correct digits, or --device cpu")
    jax.config.update("jax_enable_x64", not float32)


def compile_quickly() -> None:
    """Skip the optimisation of machine code for a CPU, which on little data takes far longer than it saves."""
    on_cpu = jax.config.values["jax_platforms"] == "cpu" or not (_installed(Device.GPU) or _installed(Device.TPU))
    if on_cpu and "XLA_FLAGS" not in os.environ:
        from jaxrel.numerics.internal import unoptimised_flags

        os.environ["XLA_FLAGS"] = unoptimised_flags()


def _installed(device: Device) -> list[str]:
    """JAX's names for the platforms of this kind whose software is present. No hardware is asked."""
    if device == Device.CPU:
        return ["cpu"]
    if device == Device.TPU:
        return ["tpu"] if util.find_spec("libtpu") or os.path.isfile(os.environ.get("TPU_LIBRARY_PATH", "")) else []
    package = util.find_spec("jax_plugins")
    plugins = [module.name for module in pkgutil.iter_modules(package.submodule_search_locations)] if package else []
    plugins += [entry.name for entry in metadata.entry_points(group="jax_plugins")]
    return [platform for platform in ("cuda", "rocm") if any(platform in plugin for plugin in plugins)]


@contextmanager
def cache_kept() -> Iterator[None]:
    """Let JAX keep what it compiles: in the folder that the user gave it, or else in a private one of bounded size."""
    folder, settings = None, jax.config.values
    if settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"] is None:
        folder = _private_folder()
        jax.config.update("jax_compilation_cache_dir", folder and str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:  # the many small programs add up
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    show = warnings.showwarning

    def show_others(message: Warning | str, *details: Any) -> None:
        if not is_cache_fault(str(message)):
            show(message, *details)

    warnings.showwarning = show_others  # type: ignore[assignment]
    try:
        yield
    finally:
        warnings.showwarning = show
        if folder is not None:
            _trim(folder, MAX_CACHE_BYTES)


def is_cache_fault(message: str) -> bool:
    """Whether a warning is about the cache, and so of no concern to the results: JAX has compiled afresh.

    JAX never replaces an entry that it could not read or finish, so those of that name go from jaxrel's own folder.
    """
    fault, folder = _FAULT.match(message), _location()
    if fault and folder and jax.config.values["jax_compilation_cache_dir"] == str(folder):
        for entry in folder.glob(f"{glob.escape(fault[2])}-*"):
            with suppress(OSError):
                entry.unlink()
    return fault is not None


def _trim(folder: Path, limit: int) -> None:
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
