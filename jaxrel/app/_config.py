"""From a config file to a checked config."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from jaxrel.app import _kinds, _yaml
from jaxrel.app._errors import InputError, unknown
from jaxrel.app._schema import Config
from jaxrel.app._text import read_text

MAX_BYTES = 8 * 2**20


@dataclass(frozen=True)
class Job:
    """A checked config, the file it came from, the files it reads, and the command that repeats it."""

    config: Config
    source: Path
    files: Sequence[Path]
    command: Sequence[str]

    @cached_property
    def digests(self) -> dict[str, str]:
        """The SHA-256 of each file, as it was when first asked for."""
        return {str(path): _digest(path) for path in self.files}


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def load(path: Path, overrides: Sequence[str] = ()) -> Job:
    """Read a config, apply `key=value` overrides and check the result."""
    content = _yaml.parse(read_text(path, limit=MAX_BYTES), str(path))
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected a mapping of keys to values, such as `jaxrel new fit` prints")
    command = ["jaxrel", "run", str(path)]
    for override in overrides:
        key, equals, text = override.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {override}: expected key=value, such as parameters.mu=0.2")
        value = _yaml.parse(text, f"--set {key}")
        content = _replace(content, key.strip().split("."), value, f"{path}: --set {key}")
        command += ["--set", override]
    return validate(content, path, command)


def validate(content: dict[Any, Any], source: Path, command: Sequence[str]) -> Job:
    """Check a config against the schema of its kind. Its paths are relative to `source`."""
    if "kind" not in content:
        raise InputError(f"{source}: kind: missing; expected one of: {', '.join(_kinds.NAMES)}")
    if content["kind"] not in _kinds.NAMES:
        raise InputError(f"{source}: kind: {unknown('kind', content['kind'], _kinds.NAMES)}")
    files: list[Path] = []
    try:
        schema = _kinds.kind(content["kind"]).schema
        config = schema.model_validate(content, context={"folder": source.parent, "files": files})
    except ValidationError as error:
        raise InputError("\n".join(f"{source}: {_describe(fault)}" for fault in error.errors()[:10])) from None
    return Job(config, source, files, command)


def _replace(content: Any, keys: Sequence[str], value: Any, place: str) -> Any:
    """A copy with one value changed: changing it in place would reach every YAML alias of it."""
    if not keys:
        return value
    key, *rest = keys
    if isinstance(content, list) and key.isdecimal() and int(key) < len(content):
        return [_replace(item, rest, value, place) if i == int(key) else item for i, item in enumerate(content)]
    if content is None or isinstance(content, dict):
        content = content or {}
        key = next((old for old in content if getattr(old, "text", old) == key), key)
        return {**content, key: _replace(content.get(key), rest, value, place)}
    raise InputError(f"{place}: there is no {key!r} in {content!r:.60}")


def _describe(fault: Any) -> str:
    key = ".".join(str(part) for part in fault["loc"])
    if fault["type"] == "value_error":
        message = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        message = "missing; expected a value here"
    else:
        wanted = fault["msg"].replace("Input should be", "expected").replace("a valid ", "a ").split(", unable")[0]
        wanted = wanted.replace("a integer", "a whole number").replace("dictionary", "mapping").split(" or instance")[0]
        message = f"{wanted}, got " + ("nothing" if fault["input"] is None else f"{fault['input']!r:.60}")
    return f"{key}: {message}" if key else message
