"""From a config file and its `--set` overrides to a checked config, or to what is wrong with it and on which line."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from jaxrel.app import _kinds
from jaxrel.app._config import _yaml
from jaxrel.app._config._schema import Config
from jaxrel.app._config._yaml_values import Row, Table, as_key, is_null, scalar
from jaxrel.app._errors import InputError, number_hint, reading, suggestion, unknown
from jaxrel.app._output._output import Record
from jaxrel.app._tables._sources._source import BYTE_ORDER_MARKS

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

MAX_BYTES = 2 * 2**20
FROM_SET = "from --set"
_STEP = r"""\[([0-9]+)\]|"([^"]+)"|'([^']+)'|((?:\\.|[^.=\[\\"'])(?:\\.|[^.=\[\\])*+)"""
_KEY = re.compile(rf"(?:{_STEP})(?:(?:\.|(?=\[))(?:{_STEP}))*+(?==)")
_MOST_FAULTS = 10
_WANTED = {
    "path_type": "expected a path",
    "int_parsing_size": "expected a smaller number",
    "int_from_float": "expected a whole number",
    "bool_type": "expected true or false",
    "bool_parsing": "expected true or false",
}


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
    with reading(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read_text(path: Path) -> str:
    """The text of a config, in UTF-8 or in the encoding that its byte-order mark names."""
    with reading(path), path.open("rb") as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES // 2**20} MB")
    advice = "expected plain text in UTF-8; save the file in that form"
    encoding = next((name for mark, name in BYTE_ORDER_MARKS.items() if content.startswith(mark)), "utf-8")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = error.object[: error.start].decode(error.encoding, "replace").count("\n") + 1
        raise InputError(f"{path}: line {line}: {advice}") from None
    if "\0" in text:
        raise InputError(f"{path}: {advice}")
    return text


def load(path: Path, overrides: Sequence[str] = ()) -> Job:
    """Read a config that is no grid, apply `key=value` overrides and check the result."""
    content, command = read(path, overrides)
    return validate(content, path, command)


def read(path: Path, overrides: Sequence[str]) -> tuple[Record, list[str]]:
    """The content of a config after its overrides, and the command that says so."""
    content = _yaml.parse(_read_text(path), str(path))
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected a mapping of keys to values, such as `jaxrel new fit` prints")
    command = ["jaxrel", "run", str(path)]
    for override in overrides:
        key, steps, value = setting(override)
        try:
            content = replaced(content, steps, value, FROM_SET)
        except ValueError as error:
            raise InputError(f"{path}: --set {key:.80}: {error}") from None
        command += ["--set", override]
    return content, command


def validate(content: Record, source: Path, command: Sequence[str]) -> Job:
    """Check a config against the schema of its kind. Its paths are relative to `source`."""
    if "kind" not in content:
        message = f"kind: missing; expected one of: {', '.join(_kinds.NAMES)}"
        for key in content:
            if hint := suggestion(key, ["kind"]):
                raise InputError(_located(f"unknown key {key!r}{hint}; {message}", content, source))
        raise InputError(f"{source}: {message}")
    if content["kind"] not in _kinds.NAMES:
        raise InputError(_located(f"kind: {unknown('kind', content['kind'], _kinds.NAMES)}", content, source))
    files: list[Path] = []
    try:
        schema = _kinds.kind(content["kind"]).schema
        config = schema.model_validate(content, context={"folder": source.parent, "files": files})
    except ValidationError as error:
        faults = error.errors(include_url=False)[:_MOST_FAULTS]
        lines = dict.fromkeys(_located(describe(fault), content, source) for fault in faults)
        raise InputError("\n".join(lines)) from None
    return Job(config, source, files, command)


def key_of(override: str) -> tuple[str, list[str]]:
    """What stands before the `=` of an override, and its steps. Nothing, if that is no key."""
    key = found[0] if (found := _KEY.match(override)) else ""
    return key, ["".join(text) or re.sub(r"\\(.)", r"\1", bare.strip()) for *text, bare in re.findall(_STEP, key)]


def setting(override: str) -> tuple[str, list[str], object]:
    """The key of a `key=value`, its steps, and the value."""
    key, steps = key_of(override)
    if not key:
        raise InputError(f"--set {override:.80}: expected key=value, such as parameters.mu=0.2")
    place = f"--set {key.strip():.80}"
    if len(steps) > _yaml.MAX_DEPTH:
        raise InputError(f"{place}: nested deeper than the limit of {_yaml.MAX_DEPTH} levels")
    return key.strip(), steps, _placed(_yaml.parse(override[len(key) + 1 :], place, under=steps))


def _placed(value: object) -> object:
    """The value, with its parts marked as coming from the command line."""
    if isinstance(value, Table | Row):
        value.places = dict.fromkeys(value.places, FROM_SET)
        for part in value.values() if isinstance(value, Table) else value:
            _placed(part)
    return value


def replaced(content: object, steps: Sequence[str], value: object, place: str) -> Any:
    """A copy with one value changed: changing it in place would reach every YAML alias of it."""
    if not steps:
        return value
    copy: Table | Row
    key: Any  # a position in a row, or a name in a table
    if isinstance(content, list):
        if not re.fullmatch("[0-9]{1,9}", steps[0]) or int(steps[0]) > len(content):
            raise ValueError(f"expected a position from 0 to {len(content)}, the last to add an item, got {steps[0]!r}")
        key, rest, copy = int(steps[0]), steps[1:], Row()
        copy.extend([*content, None] if key == len(content) else content)
    elif isinstance(content, dict) or content is None or is_null(content):
        copy = Table()
        copy.update(content if isinstance(content, dict) else {})
        # A key that is there already may hold dots, as life.shape does.
        used = next((count for count in range(len(steps), 1, -1) if ".".join(steps[:count]) in copy), 1)
        key, rest = ".".join(steps[:used]), steps[used:]
        if key not in copy:
            key = as_key(scalar(key)) or key
            copy[key] = None
    else:
        raise ValueError(f"there is no {steps[0]!r} in {content!r:.60}")
    copy.places.update(places(content))
    copy[key] = replaced(copy[key], rest, value, place)
    if not rest or key not in copy.places:
        copy.places[key] = place
    return copy


def _located(message: str, content: Any, source: object) -> str:
    """Put the file and line before a message that begins with keys, such as "laws.life: params: unknown ..."."""
    place, rest = None, message
    while (key := _first_key(content, rest)) is not None:
        place = places(content).get(key, place)
        content, rest = content[key], rest[len(str(key)) + 1 :].removeprefix(" ")
    if isinstance(content, dict | list) and (name := re.match(r"unknown [\w ]+ '(.*?)'[ ;]", rest)):
        names = {key: key for key in content} if isinstance(content, dict) else dict(enumerate(map(as_key, content)))
        key = next((key for key, text in names.items() if text == name[1]), None)
        place = places(content).get(key, place)
    return f"{source}: {place}: {message}" if place else f"{source}: {message}"


def places(content: object) -> dict[object, str]:
    """Where each key or item was written."""
    return content.places if isinstance(content, Table | Row) else {}


def _first_key(content: object, text: str) -> str | int | None:
    if isinstance(content, dict):
        return max((key for key in content if text.startswith((f"{key}.", f"{key}: "))), key=len, default=None)
    index = re.match(r"([0-9]{1,9})[.:]", text)
    return int(index[1]) if index and isinstance(content, list) and int(index[1]) < len(content) else None


def describe(fault: "ErrorDetails") -> str:
    """What Pydantic found wrong, as the key and what was expected of it."""
    # Pydantic puts the member of a union that it tried among the keys.
    key = ".".join(str(part) for part in fault["loc"] if not re.fullmatch(r"[a-z-]*\[.*\]", str(part)))
    given, limits = fault["input"], fault.get("ctx", {})
    if fault["type"] == "value_error":
        message = str(limits["error"])
    elif fault["type"] == "missing":
        message = "missing; expected a value here"
    elif fault["type"] == "too_short":
        message = f"expected at least {limits['min_length']} item, got {len(given) or 'none'}"
    elif fault["type"] == "too_long":
        message = f"expected at most {limits['max_length']:,} items, got {len(given):,}"
    else:
        wanted = fault["msg"].replace("Input should be", "expected").replace("a valid ", "a ").split(", unable")[0]
        wanted = wanted.replace("a integer", "a whole number").replace("dictionary", "mapping").split(" or instance")[0]
        message = f"{_WANTED.get(fault['type'], wanted)}, got " + ("nothing" if given is None else f"{given!r:.60}")
        if fault["type"] == "literal_error":
            message += suggestion(given, re.findall("'(.*?)'", limits["expected"]))
        elif fault["type"] in ("float_parsing", "int_parsing"):
            message += number_hint(given)
        elif fault["type"] == "string_type" and isinstance(given, dict | list):
            message += "; put text that holds a colon or brackets in quotes"
    return f"{key}: {message}" if key else message
