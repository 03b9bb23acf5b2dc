"""The device and the precision of a command. Both are chosen before JAX starts its backend."""

import os
import pkgutil
from enum import StrEnum
from importlib import metadata, util

import jax

from jaxrel.app._errors import InputError


class Device(StrEnum):
    """A kind of hardware."""

    CPU = "cpu"
    GPU = "gpu"
    TPU = "tpu"


_EXTRAS = {Device.GPU: "cuda13 or cuda12", Device.TPU: "tpu"}


def request(device: Device | None) -> None:
    """Allow JAX only this kind of device, without starting it. With None, JAX takes the best that is installed."""
    if device is None:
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
