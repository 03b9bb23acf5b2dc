"""The config kinds. Each has a module here that defines `KIND`, and a starter config of the same name."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module, resources
from typing import Any

from jaxrel.app._errors import InputError, unknown
from jaxrel.app._output import Findings, Progress
from jaxrel.app._schema import Config

NAMES = ("fit", "markov", "system", "study", "script")


@dataclass(frozen=True)
class Kind:
    """The schema of a config, and the function that runs one."""

    schema: type[Config]
    run: Callable[[Any, Progress], Findings]


def kind(name: str) -> Kind:
    """The kind of this name, imported on first use."""
    return import_module(f"{__name__}._{name}").KIND


def starter(name: str) -> str:
    """The text of a config that runs as it is."""
    if name not in NAMES:
        raise InputError(unknown("kind", name, NAMES))
    return (resources.files("jaxrel.app") / "starters" / f"{name}.yaml").read_text(encoding="utf-8")
