"""The flags of the command line and the keys of configs, read from the command and its JSON Schema."""

import dataclasses
import json
from collections.abc import Iterator
from typing import Any

import typer

from jaxrel.app import _cli, _json_schema


@dataclasses.dataclass(frozen=True)
class Flag:
    name: str
    value: str
    help: str


@dataclasses.dataclass(frozen=True)
class Key:
    """A key of a config. In `path`, NAME stands for a name that the user chooses, and [] for each item of a list."""

    path: str
    description: str
    required: bool
    default: str
    choices: tuple[str, ...]


def commands() -> dict[str, tuple[str, list[Flag]]]:
    """The help and the flags of `jaxrel` and of each of its commands."""
    root: Any = typer.main.get_command(_cli.app)
    named = {"jaxrel": root} | {f"jaxrel {name}": command for name, command in root.commands.items()}
    return {name: (command.help, [_flag(each) for each in command.params]) for name, command in named.items()}


def _flag(parameter: Any) -> Flag:
    if parameter.param_type_name == "argument":
        return Flag(parameter.metavar or parameter.name.upper(), "", parameter.help)
    value = "" if parameter.is_flag else parameter.metavar or parameter.name.upper()
    return Flag(max(parameter.opts, key=len), value, parameter.help)


def config_keys() -> dict[str, list[Key]]:
    """Every key of each kind of config, outer keys first."""
    schema = json.loads(_json_schema.text())
    kinds = {case["if"]["properties"]["kind"]["const"]: case["then"] for case in schema["allOf"]}
    return {kind: list(_keys(root, "", schema["$defs"], ())) for kind, root in kinds.items()}


def _keys(node: Any, path: str, definitions: dict[str, Any], within: tuple[str, ...]) -> Iterator[Key]:
    """A definition that nests in itself, as a block diagram does, is followed once."""
    if not isinstance(node, dict):
        return
    if "$ref" in node and node["$ref"] not in within:
        yield from _keys(definitions[node["$ref"].rpartition("/")[2]], path, definitions, (*within, node["$ref"]))
    for name, field in node.get("properties", {}).items():
        inner = f"{path}.{name}".lstrip(".")
        default = json.dumps(field["default"]) if isinstance(field.get("default"), int | float | str) else ""
        choices = tuple(dict.fromkeys(_choices(field)))
        yield Key(inner, field.get("description", ""), name in node.get("required", ()), default, choices)
        yield from _keys(field, inner, definitions, within)
    yield from _keys(node.get("additionalProperties"), f"{path}.NAME", definitions, within)
    yield from _keys(node.get("items"), f"{path}[]", definitions, within)
    seen = set()
    for option in node.get("anyOf", ()):
        for key in _keys(option, path, definitions, within):
            # One item may stand for a list of one, so the two forms have the same keys.
            if (plain := key.path.replace("[]", "")) not in seen:
                seen.add(plain)
                yield key


def _choices(node: Any) -> Iterator[str]:
    if isinstance(node, dict):
        yield from (str(choice) for choice in node.get("enum", [node["const"]] if "const" in node else []))
        for inner in (*node.get("anyOf", ()), node.get("items"), node.get("additionalProperties")):
            yield from _choices(inner)
