"""What a schema found wrong, in a user's words and with the line."""

import re
from typing import Any

from pydantic import ValidationError

from jaxrel.app._config._yaml_values import as_key
from jaxrel.app._errors import number_hint, suggestion

_MOST_FAULTS = 10
_WANTED = {
    "path_type": "expected a path",
    "int_parsing_size": "expected a smaller number",
    "int_from_float": "expected a whole number",
    "bool_type": "expected true or false",
    "bool_parsing": "expected true or false",
}


def explain(error: ValidationError, content: Any, source: object) -> str:
    """A line for each of the first faults."""
    faults = error.errors(include_url=False)[:_MOST_FAULTS]
    return "\n".join(dict.fromkeys(located(_describe(fault), content, source) for fault in faults))


def located(message: str, content: Any, source: object) -> str:
    """Put the file and line before a message that begins with keys, such as "laws.life: params: unknown ..."."""
    place, rest = None, message
    while (key := _first_key(content, rest)) is not None:
        place = getattr(content, "places", {}).get(key, place)
        content, rest = content[key], rest[len(str(key)) + 1 :].removeprefix(" ")
    if isinstance(content, dict | list) and (name := re.match(r"unknown [\w ]+ '(.*?)'[ ;]", rest)):
        names = {key: key for key in content} if isinstance(content, dict) else dict(enumerate(map(as_key, content)))
        key = next((key for key, text in names.items() if text == name[1]), None)
        place = getattr(content, "places", {}).get(key, place)
    return f"{source}: {place}: {message}" if place else f"{source}: {message}"


def _first_key(content: Any, text: str) -> Any:
    if isinstance(content, dict):
        return max((key for key in content if text.startswith((f"{key}.", f"{key}: "))), key=len, default=None)
    index = re.match(r"([0-9]{1,9})[.:]", text)
    return int(index[1]) if index and isinstance(content, list) and int(index[1]) < len(content) else None


def _describe(fault: Any) -> str:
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
