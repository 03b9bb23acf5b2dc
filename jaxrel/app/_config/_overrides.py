"""`--set key=value`."""

import re
from collections.abc import Sequence
from typing import Any

from jaxrel.app._config import _yaml
from jaxrel.app._config._yaml_values import Row, Table, as_key, is_null, scalar
from jaxrel.app._errors import InputError

_PLACE = "from --set"
_STEP = r"""\[([0-9]+)\]|"([^"]+)"|'([^']+)'|((?:\\.|[^.=\[\\"'])(?:\\.|[^.=\[\\])*+)"""
_KEY = re.compile(rf"(?:{_STEP})(?:(?:\.|(?=\[))(?:{_STEP}))*+(?==)")


def apply(content: Any, override: str, source: str) -> Any:
    """A copy with one value changed: changing it in place would reach every YAML alias of it."""
    if not (key := _KEY.match(override)):
        raise InputError(f"--set {override:.80}: expected key=value, such as parameters.mu=0.2")
    place = f"--set {key[0].strip():.80}"
    steps = ["".join(literal) or re.sub(r"\\(.)", r"\1", bare.strip()) for *literal, bare in re.findall(_STEP, key[0])]
    if len(steps) > _yaml.MAX_DEPTH:
        raise InputError(f"{place}: nested deeper than the limit of {_yaml.MAX_DEPTH} levels")
    value = _yaml.parse(override[key.end() + 1 :], place, under=steps)
    try:
        return _replace(content, steps, _placed(value))
    except ValueError as error:
        raise InputError(f"{source}: {place}: {error}") from None


def _placed(value: Any) -> Any:
    """The value, with its parts marked as coming from the command line."""
    if isinstance(value, Table | Row):
        for key in value.places:
            value.places[key] = _PLACE
            _placed(value[key])
    return value


def _replace(content: Any, steps: Sequence[str], value: Any) -> Any:
    if not steps:
        return value
    copy: Any
    key: Any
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
    copy.places.update(getattr(content, "places", {}))
    copy[key] = _replace(copy[key], rest, value)
    if not rest or key not in copy.places:
        copy.places[key] = _PLACE
    return copy
