"""The record of what jaxrel has promised. `python -m tools.snapshot` adds to it, and refuses to take from it."""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

import jaxrel
from tools import public_api, public_commands

RECORD = Path(__file__).parent.parent / "tests" / "public_api.txt"


def current() -> list[str]:
    """A line for each promise: `call NAME(ARGUMENTS)`, or a fact that has to stay true."""
    return list(dict.fromkeys([*_python(), *_flags(), *_keys()]))


def recorded() -> list[str]:
    return RECORD.read_text(encoding="utf-8").splitlines()


def _python() -> Iterator[str]:
    def line(name: str, entry: public_api.Entry) -> str:
        return f"call {name}{entry.signature}" if entry.signature else f"name {name}"

    yield from (f"name jaxrel.{name}" for name in jaxrel.__all__)
    for package in public_api.PACKAGES:
        for entry in public_api.entries(package):
            name = f"{package}.{entry.name}"
            yield line(name, entry)
            yield from (f"base {name} {base}" for base in entry.bases)
            yield from (line(f"{name}.{member.name}", member) for member in entry.members)
    yield from (f"family {name}" for name in jaxrel.distributions.families())
    yield from (f"dataset {name}" for name in jaxrel.data.dataset_names())


def _flags() -> Iterator[str]:
    for command, (_, flags) in public_commands.commands().items():
        yield f"command {command}"
        yield from (f"flag {command} {flag.name}{' VALUE' if flag.value else ''}" for flag in flags)


def _keys() -> Iterator[str]:
    for kind, keys in public_commands.config_keys().items():
        for key in keys:
            yield f"key {kind} {key.path}" + (" required" if key.required else f" {key.default}".rstrip())
            yield from (f"choice {kind} {key.path} {choice}" for choice in key.choices)


def broken(old: list[str], new: list[str]) -> list[str]:
    """The promises of `old` that `new` does not keep."""
    calls = dict(line[5:].split("(", 1) for line in new if line.startswith("call "))
    facts = {*new, *(f"name {name}" for name in calls)}

    def kept(line: str) -> bool:
        name, _, arguments = line[5:].partition("(")
        return line in facts or (line.startswith("call ") and name in calls and _accepts(calls[name], arguments))

    return [line for line in old if not kept(line)]


def _accepts(new: str, old: str) -> bool:
    """Whether every call that the old arguments allowed means the same to the new ones."""
    (old_order, old_defaults), (new_order, new_defaults) = _arguments(old), _arguments(new)
    same = all(name in new_defaults and text in (None, new_defaults[name]) for name, text in old_defaults.items())
    optional = all(text is not None for name, text in new_defaults.items() if name not in old_defaults)
    return new_order[: len(old_order)] == old_order and same and optional


def _arguments(text: str) -> tuple[list[str], dict[str, str | None]]:
    """The names that take a position, and the default of every name: None if it is required."""
    function = ast.parse(f"def f({text}: pass").body[0]
    assert isinstance(function, ast.FunctionDef)
    found = function.args
    order = [each.arg for each in found.posonlyargs + found.args]
    names = order + [each.arg for each in found.kwonlyargs]
    values = [None] * (len(order) - len(found.defaults)) + found.defaults + found.kw_defaults
    defaults = {name: None if value is None else ast.unparse(value) for name, value in zip(names, values, strict=True)}
    stars = ["*"] * bool(found.vararg)
    return order + stars, defaults | dict.fromkeys(stars + ["**"] * bool(found.kwarg), "")


def main() -> None:
    lines = current()
    if lost := broken(recorded(), lines):
        sys.exit("Programs rely on these, so they must keep working:\n" + "\n".join(lost))
    RECORD.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
