"""From a config file to a checked config."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from jaxrel.app import _kinds
from jaxrel.app._config import _messages as _config_messages
from jaxrel.app._config import _overrides, _yaml
from jaxrel.app._config._schema import Config
from jaxrel.app._errors import InputError, suggestion, unknown
from jaxrel.app._text import read_text

MAX_BYTES = 2 * 2**20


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
        content = _overrides.apply(content, override, str(path))
        command += ["--set", override]
    return validate(content, path, command)


def validate(content: dict[Any, Any], source: Path, command: Sequence[str]) -> Job:
    """Check a config against the schema of its kind. Its paths are relative to `source`."""
    if "kind" not in content:
        message = f"kind: missing; expected one of: {', '.join(_kinds.NAMES)}"
        for key in content:
            if hint := suggestion(key, ["kind"]):
                raise InputError(_config_messages.located(f"unknown key {key!r}{hint}; {message}", content, source))
        raise InputError(f"{source}: {message}")
    if content["kind"] not in _kinds.NAMES:
        raise InputError(
            _config_messages.located(f"kind: {unknown('kind', content['kind'], _kinds.NAMES)}", content, source)
        )
    files: list[Path] = []
    try:
        schema = _kinds.kind(content["kind"]).schema
        config = schema.model_validate(content, context={"folder": source.parent, "files": files})
    except ValidationError as error:
        raise InputError(_config_messages.explain(error, content, source)) from None
    return Job(config, source, files, command)
