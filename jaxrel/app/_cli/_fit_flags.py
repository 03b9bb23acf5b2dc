"""The flags of `jaxrel fit`: one for each option of the table reader, and several values after one flag."""

import inspect
import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, get_origin

import typer

from jaxrel.app._tables._options import TableOptions
from jaxrel.distributions import families

_COLUMNS = ("time", "event", "censored", "count", "entry", "lower", "upper", "start", "end", "ignore")
_PLACEHOLDERS = dict.fromkeys((*_COLUMNS, "asset", "cause"), "COLUMN") | {
    "failed": "MARK",
    "suspended": "MARK",
    "skip_rows": "ROW",
    "header_row": "ROW",
    "delimiter": "CHARACTER",
    "decimal": "point|comma",
    "date_order": "dmy|mdy|ymd",
    "as_of": "DATE",
}
_LISTS = {key for key, field in TableOptions.model_fields.items() if get_origin(field.annotation) is list}
_SWITCHES = {key for key, field in TableOptions.model_fields.items() if field.annotation is bool}
PAIRS = {"stress": "COLUMN=RELATION", "use": "COLUMN=VALUE", "baseline": "COLUMN=LABEL"}  # mappings in a config
_NUMBER = re.compile(r"-?\.?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)


def flag(key: str) -> str:
    """The flag of a config key."""
    return f"--{key.replace('_', '-')}"


def with_table_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer a flag for each table option in place of the command's `**keywords`. The schema checks the values."""
    signature = inspect.signature(command)
    *parameters, _ = signature.parameters.values()
    for key, field in TableOptions.model_fields.items():
        kind: Any = bool if key in _SWITCHES else list[str] | None if key in _LISTS else str | None
        placeholder = None if key in _SWITCHES else _PLACEHOLDERS.get(key, key.upper()) + "..." * (key in _LISTS)
        option = typer.Option(flag(key), metavar=placeholder, help=field.description)
        command.__annotations__[key] = annotation = Annotated[kind, option]
        default = False if key in _SWITCHES else None
        parameters.append(
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        )
    command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return command


def words(flags: Mapping[str, Any]) -> list[str]:
    """The arguments that give these flags their values."""
    found: list[str] = []
    for key, given in flags.items():
        for value in given if isinstance(given, list) else [given]:
            found += [flag(key)] if value is True else [flag(key), value]
    return found


def spread(arguments: Sequence[str]) -> list[str]:
    """Turn `--at 1 2` into `--at 1 --at 2`, since an option takes one value. The table may come anywhere."""
    if list(arguments[:1]) != ["fit"]:
        return list(arguments)
    several = set(map(flag, {"dist", "at", "covariates", *PAIRS, *_LISTS}))
    alone = set(map(flag, {"json", "hazards", "overwrite", "float32", "help", *_SWITCHES})) | {"-h"}
    further: dict[int, str] = {}  # the flag that each further value follows, by position
    last, is_value, has_table = "", False, False
    for position, word in enumerate(arguments[1:], 1):
        if is_value:
            is_value = False
        elif word == "--":
            has_table = True
            break
        elif word.startswith("-") and word != "-" and not _NUMBER.fullmatch(word):
            last, equals, _ = word.partition("=")
            is_value = not equals and last not in alone
        elif last in several:
            further[position] = last
        else:
            has_table = True
    if further and not has_table:
        likeness, position = max((_likeness_to_table(arguments[position]), position) for position in further)
        if likeness:
            del further[position]
    pairs = ([further[position], word] if position in further else [word] for position, word in enumerate(arguments))
    return [word for pair in pairs for word in pair]


def _likeness_to_table(word: str) -> int:
    is_value = word.lower() in families() or _NUMBER.fullmatch(word) or "=" in word
    return 2 * (word == "-" or os.path.isfile(word)) + (not is_value)
