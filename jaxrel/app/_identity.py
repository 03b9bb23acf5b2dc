"""What the results of a run depend on, in a form that can be compared across restarts and machines."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from typing import Any

import jax

import jaxrel
from jaxrel.app import _results
from jaxrel.app._config import Job

# For each of "config", "files" and "settings", a flat map from a name to a value of JSON.
Identity = Mapping[str, Mapping[str, Any]]

_LONGEST_LIST = 32
_MOST_NAMED = 8


def of_job(job: Job) -> Identity:
    """Files count by their content, so a run may move to another folder or machine."""
    settings = {
        "precision": _results.precision(),
        "the version of jaxrel": jaxrel.__version__,
        "the version of JAX": version("jax"),
        **{name: jax.config.values.get(name) for name in ("jax_default_prng_impl", "jax_threefry_partitionable")},
    }
    return _of_inputs(_results.config_of(job), job.digests) | {"settings": json.loads(json.dumps(settings))}


def of_results(record: Mapping[str, Any], now: Identity) -> Identity:
    """From a results.json. Finished results stand whichever versions made them."""
    settings = {**now["settings"], "precision": record.get("precision", "float64")}
    return _of_inputs(record["config"], record["sha256"]) | {"settings": settings}


def changes(old: Identity, new: Identity) -> str:
    """What differs, in words, and nothing if the two are the same."""
    found = []
    for part in ("config", "files", "settings"):
        for name in dict.fromkeys([*old[part], *new[part]]):
            before, after = old[part].get(name), new[part].get(name)
            if before != after and part == "files":
                found.append(f"the content of the file given as `{name}`")
            elif before != after:
                found.append(f"{name} ({_shown(before)} against {_shown(after)})")
    if not found:  # the order of a sweep's keys, for one, lays out its grid
        moved = [a for a, b in zip(old["config"], new["config"], strict=True) if a != b]
        found = [f"the order of the keys at {name}" for name in moved[:1]]
    return "; ".join(found[:_MOST_NAMED]) + "; ..." * (len(found) > _MOST_NAMED)


def digest(content: Any) -> str:
    """The SHA-256 of compact JSON."""
    return hashlib.sha256(json.dumps(content, separators=(",", ":")).encode()).hexdigest()


def _of_inputs(config: Mapping[str, Any], digests: Mapping[str, str]) -> dict[str, Mapping[str, Any]]:
    leaves = dict(_leaves(config, ""))
    files = {name: digests[value] for name, value in leaves.items() if isinstance(value, str) and value in digests}
    return {"config": {name: value for name, value in leaves.items() if name not in files}, "files": files}


def _leaves(content: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(content, list) and not any(isinstance(item, str | list | dict) for item in content):
        yield name, content if len(content) <= _LONGEST_LIST else f"{len(content)} values, {digest(content)}"
    elif isinstance(content, list | dict):
        for key, item in content.items() if isinstance(content, dict) else enumerate(content):
            escaped = str(key).replace("\\", "\\\\").replace(".", "\\.")
            yield from _leaves(item, f"{name}.{escaped}" if name else escaped)
    elif content is not None:
        yield name, content


def _shown(value: Any) -> str:
    return "nothing" if value is None else f"{value!r:.40}"
