"""YAML 1.2 as configs need it."""

from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.constructor import SafeConstructor

from jaxrel.app._errors import InputError

MAX_ITEMS = 1_000_000


class Spelled:
    """A number that remembers how it was written: as state names, 010 and 10 differ."""

    text: str


class _Integer(Spelled, int):
    pass


class _Float(Spelled, float):
    pass


class _Constructor(SafeConstructor):
    def spelled(self, node: Any) -> Spelled:
        whole = node.tag.endswith("int")
        number = _Integer(self.construct_yaml_int(node)) if whole else _Float(self.construct_yaml_float(node))
        number.text = node.value
        return number


_Constructor.add_constructor("tag:yaml.org,2002:int", _Constructor.spelled)
_Constructor.add_constructor("tag:yaml.org,2002:float", _Constructor.spelled)
_Constructor.add_constructor("tag:yaml.org,2002:timestamp", SafeConstructor.construct_yaml_str)


def parse(text: str, source: str) -> Any:
    """The content of a YAML document. Errors begin with `source`."""
    reader = YAML(typ="safe", pure=True)
    reader.Constructor = _Constructor
    try:
        content = reader.load(text)
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"line {mark.line + 1}, column {mark.column + 1}: " if mark else ""
        problem = str(getattr(error, "problem", None) or error).split(" with value")[0]
        raise InputError(f"{source}: {place}not valid YAML: {problem}") from None
    except (RecursionError, ValueError, TypeError, LookupError, AssertionError) as error:
        raise InputError(f"{source}: not valid YAML: {error}") from None
    pending, seen = [content], 0
    while pending:
        item = pending.pop()
        if isinstance(item, dict | list | tuple):
            pending.extend(item.values() if isinstance(item, dict) else item)
            seen += len(item)
        if seen > MAX_ITEMS:
            raise InputError(f"{source}: more than {MAX_ITEMS:,} items once aliases are expanded")
    return content


def plain(content: Any) -> Any:
    """The same content with ordinary ints and floats."""
    if isinstance(content, dict):
        return {plain(key): plain(value) for key, value in content.items()}
    if isinstance(content, list):
        return [plain(item) for item in content]
    if isinstance(content, Spelled):
        return int(content) if isinstance(content, int) else float(content)  # type: ignore[arg-type]
    return content
