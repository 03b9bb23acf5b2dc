"""The one use of a private part of JAX: its coordinator's store of messages, which has no public name.

JAX's public calls between processes are collectives, for which all must stop at once. Here each works at its own pace.
"""

from importlib import import_module
from typing import Any

import jax

from jaxrel.app._errors import InputError

_CALLS = ("set", "set_bytes", "dir_get", "try_get_bytes", "increment", "delete")


def check() -> None:
    """Refuse a JAX that keeps its client elsewhere, before any process waits for the others."""
    _state()


def connection() -> tuple[Any, int, int]:
    """The client, this process's rank and the number of processes, after `jax.distributed.initialize`."""
    state = _state()
    for name in (f"key_value_{call}" for call in _CALLS):
        if not callable(getattr(state.client, name, None)):
            raise _changed(f"the client's {name}")
    return state.client, state.process_id, state.num_processes


def _state() -> Any:
    try:
        state = import_module("jax._src.distributed").global_state
    except (ImportError, AttributeError):
        raise _changed("jax._src.distributed.global_state") from None
    for name in ("client", "process_id", "num_processes"):
        if not hasattr(state, name):
            raise _changed(f"global_state.{name}")
    return state


def _changed(part: str) -> InputError:
    return InputError(
        f"--distributed: needs a private part of JAX, {part}, which JAX {jax.__version__} lacks. Upgrade jaxrel, "
        "install an earlier JAX, or run without --distributed"
    )
