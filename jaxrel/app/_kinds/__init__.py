"""The config kinds. Each has a folder here, whose `_compute.py` defines `KIND`, and a starter config of its name."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module, resources
from typing import Any

from jaxrel.app._config._schema import Config
from jaxrel.app._errors import InputError, unknown
from jaxrel.app._output._output import Findings

PURPOSES = {
    "fit": "Fit lifetime laws to the records, and rank them.",
    "markov": "Find the availability, reliability and other measures of a state model.",
    "system": "Fit laws to the records, and carry their uncertainty through a model of the system.",
    "fleet": "Analyse the failures of repaired assets, and say whether a renewal model is fit to use.",
    "test_plan": "Find the units or the time that a test needs to show a requirement.",
    "replacement": "Find the age at which planned replacement costs least, and whether it pays.",
    "study": "Simulate samples from a known law, and see how well it is estimated.",
    "warranty": "Fit warranty returns, and forecast the claims to come and their cost.",
    "spares": "Find the stock of spares that lasts out a time with a wanted probability.",
    "script": "Call a Python function, and show what it returns.",
}
NAMES = tuple(PURPOSES)
STARTERS = PURPOSES | {  # with those for further jobs of a kind
    "repairable": "Find the availability of a block diagram whose blocks are repaired.",
}
_CHUNKS = 32
_MOST_CHUNKS = 100_000
_LEAST_IN_CHUNK = 256


@dataclass(frozen=True)
class Kind:
    """The schema of a config, and the function that runs one, given the config and a `Progress`.

    For a config that is `divisible`, the function also gets a `Divide`, to which it hands all its chunks at once.
    A kind that `keeps` gets another as `keep`, which it may call often: for work that is stored, but never shared.
    """

    schema: type[Config]
    run: Callable[..., Findings]
    divisible: Callable[[Any], bool] = lambda config: False
    keeps: bool = False


def chunk_size(asked: int | None, total: int, most: int) -> int:
    """The size of a kept chunk. It follows from the config alone, so any machine can resume any other."""
    if asked is None:
        return min(max(-(-total // _CHUNKS), _LEAST_IN_CHUNK), most)
    if asked < (least := -(-total // _MOST_CHUNKS)):
        raise InputError(f"chunk: expected at least {least:,}, since each of the chunks becomes a file")
    return asked


def kind(name: str) -> Kind:
    """The kind of this name, imported on first use."""
    return import_module(f"{__name__}._{name}._compute").KIND


def starter(name: str) -> str:
    """The text of a config that runs as it is."""
    if name not in STARTERS:
        raise InputError(unknown("kind", name, STARTERS))
    return (resources.files("jaxrel.app") / "starters" / f"{name}.yaml").read_text(encoding="utf-8")
