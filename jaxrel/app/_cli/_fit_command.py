"""`jaxrel fit`: a flag for each option of the table reader, several values after one flag, and what it then does."""

import dataclasses
import difflib
import inspect
import io
import json
import math
import os
import re
import stat
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, get_origin

import typer

from jaxrel.app._cli import _run_command
from jaxrel.app._config import _load as _config
from jaxrel.app._errors import InputError, reading
from jaxrel.app._kinds._families._terms import WITH_THRESHOLD
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._output._output import Record
from jaxrel.app._output._terminal import paragraphs, say
from jaxrel.app._runs import _folder, _runner
from jaxrel.app._tables._grid import MAX_BYTES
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
PAIRS = {
    "stress": "COLUMN=RELATION",
    "use": "COLUMN=VALUE",
    "baseline": "COLUMN=LABEL",
    "fixed": "NAME=VALUE",
}  # mappings in a config
STEP = "from=TIME,STRESS=LEVEL"
_NUMBER = re.compile(r"-?\.?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)
_FAMILY = re.compile(r"(:\w+|[),])$")  # a law of one's own, or a combination
SMALL_TABLE_BYTES = 200_000
SMALL_GROUPED_TABLE_BYTES = 10_000_000  # groups compile several times, and each time for longer
_STANDARD_INPUT = "standard input"


def flag(key: str) -> str:
    """The flag of a config key."""
    return f"--{key.replace('_', '-')}"


def with_table_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer a flag for each table option in place of the command's `**keywords`. The schema checks the values."""
    signature = inspect.signature(command)
    *parameters, _ = signature.parameters.values()
    for key, field in TableOptions.model_fields.items():
        kind: object = bool if key in _SWITCHES else list[str] | None if key in _LISTS else str | None
        placeholder = None if key in _SWITCHES else _PLACEHOLDERS.get(key, key.upper()) + "..." * (key in _LISTS)
        option = typer.Option(flag(key), metavar=placeholder, help=field.description)
        command.__annotations__[key] = annotation = Annotated[kind, option]
        default = False if key in _SWITCHES else None
        parameters.append(
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        )
    command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return command


def _arguments(flags: Record) -> list[str]:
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
    several = set(map(flag, {"dist", "at", "b_life", "steps", "covariates", "strata", *PAIRS, *_LISTS}))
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
    is_value = (
        word.lower() in families()
        or WITH_THRESHOLD.fullmatch(word)
        or _NUMBER.fullmatch(word)
        or "=" in word
        or _FAMILY.search(word)
    )
    return 2 * (word == "-" or os.path.isfile(word)) + (not is_value)


def take_table(file: str, *, grouped: bool) -> bool:
    """Check that there is a table to read, and tell whether it is so small that compiling takes longest."""
    limit = SMALL_GROUPED_TABLE_BYTES if grouped else SMALL_TABLE_BYTES
    if file == "-":
        if sys.stdin is None:
            raise InputError(f"{_STANDARD_INPUT} is closed; expected a table there")
        if not isinstance(sys.stdin, io.TextIOWrapper):
            return True
        content = sys.stdin.buffer.read(MAX_BYTES + 1)  # the reader refuses more than the limit
        sys.stdin = io.TextIOWrapper(io.BytesIO(content))
        return len(content) < limit
    with reading(file):
        try:
            facts = Path(file).stat()
        except FileNotFoundError:
            raise InputError(f"{file}: no such file{_neighbour(Path(file))}") from None
    if stat.S_ISDIR(facts.st_mode):
        raise InputError(f"{file}: is a folder; expected the file of a table, such as pumps.csv or pumps.xlsx")
    if not stat.S_ISREG(facts.st_mode):
        raise InputError(f"{file}: is not a plain file; to read a stream, pipe it to `jaxrel fit -`")
    return facts.st_size < limit


def fit(file: str, flags: Record, out: Path | None, *, as_json: bool, overwrite: bool) -> bool:
    """Fit, print and save. Tell whether there is any estimate."""
    job = _job(file, {key: value for key, value in flags.items() if value not in (None, False, [])}, plot=bool(out))
    with nullcontext() if out is None else _folder.locked(_folder.choose(out, "fit", overwrite=overwrite)):
        return _perform(job, out, as_json=as_json, overwrite=overwrite)


def _perform(job: _config.Job, out: Path | None, *, as_json: bool, overwrite: bool) -> bool:
    from jaxrel.app._kinds._fit._estimates import FitFindings

    try:
        outcome = _run_command.perform(job, quiet=as_json)
    except InputError as error:  # the reader names the table too
        raise InputError(_naming_once(str(error), job.source)) from None
    findings = outcome.findings
    assert isinstance(findings, FitFindings)
    assert isinstance(job.config, FitConfig)
    if as_json:
        read, bounds = findings.recorded["read"], job.config.model_dump(include={"confidence", "interval"})
        say(paragraphs(read["summary"]), err=True)
        say(
            _json_text(
                findings.answer() | {"level": job.config.level} | bounds | {"read": read, "warnings": outcome.warnings}
            )
        )
    if out is not None:
        _runner.save(job, outcome, out, overwrite=overwrite)
        if not as_json:
            _run_command.announce(outcome, out)
    return findings.estimated


def _job(file: str, flags: Record, *, plot: bool) -> _config.Job:
    """The config that the flags stand for."""
    source = Path(_STANDARD_INPUT if file == "-" else file)
    content = {"kind": "fit", "data": "-" if file == "-" else str(source.absolute()), "plot": plot, **flags}
    content["paper_table"] = False  # its tests of fit would slow the command
    content |= {key: _mapping(key, flags[key]) for key in PAIRS if key in flags}
    if "steps" in content:
        content["steps"] = [_mapping("steps", word.split(",")) for word in flags["steps"]]
    if "at" in content or "b_life" in content:
        expected = "ages of at least 0, apart by spaces: --at 500 1000.5"
        ages = [_number("--at", word, expected) for word in content.pop("at", ())]
        expected = "percentages failed between 0 and 100, apart by spaces: --b-life 1 10"
        percents = [_number("--b-life", word, expected, below=100) for word in content.pop("b_life", ["10"])]
        content["quantities"] = {"b_lives": percents, "mean": True, "reliability": ages}
    for key in content.keys() & {"level", "confidence"}:
        content[key] = _number(flag(key), flags[key], "a number between 0 and 1, such as 0.9 for 90%", below=1)
    table = f"./{file}" if file.startswith("-") and file != "-" else file
    here = Path(source.name)  # the file of a law is relative to the working folder, wherever the table lies
    try:
        job = _config.validate(content, here, ["jaxrel", "fit", table, *_arguments(flags)])
        return dataclasses.replace(job, source=source)
    except InputError as error:
        text = re.sub(rf"(?m)^{re.escape(str(here))}: ", lambda _: f"{source}: ", str(error))
        text = text.replace("relative to the config", "relative to the working folder")
        keys = "|".join([*flags, "use"])
        named = re.compile(rf"^{re.escape(str(source))}: ({keys})(?:\.\d+|\.(.*?))?: ", re.MULTILINE)
        message = named.sub(lambda found: f"{flag(found[1])} {found[2] or ''}".rstrip() + ": ", text)
        raise InputError(message) from None


def _mapping(key: str, words: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for word in words:
        column, _, value = map(str.strip, word.partition("="))
        if not (column and value):
            raise InputError(f"--{key} {word}: expected {PAIRS.get(key, STEP)}, with no spaces around the =")
        if column in found:
            raise InputError(f"--{key}: {column} is given twice; expected one value for each")
        found[column] = value
    return found


def _number(flag: str, word: str, expected: str, below: float | None = None) -> float:
    try:
        number = float(word)
    except ValueError:
        number = math.nan
    if not (0 <= number < math.inf if below is None else 0 < number < below):
        raise InputError(f"{flag} {word}: expected {expected}")
    return number


def _naming_once(message: str, source: Path) -> str:
    """The table under the name that was typed."""
    whole = str(source.resolve())
    for start in (f"{source}: {whole}", f"{source}: {source.name}", whole):
        if message.startswith(start):
            return f"{source}{message.removeprefix(start)}"
    return message


def _neighbour(path: Path) -> str:
    """The file that a misspelt name may stand for."""
    try:
        close = difflib.get_close_matches(path.name, [entry.name for entry in path.parent.iterdir()], n=1, cutoff=0.7)
    except OSError:
        return ""
    return f" (did you mean {path.with_name(close[0])}?)" if close else ""


def _json_text(answer: Record) -> str:
    """Strict JSON. Each group has one line, since indenting thousands takes seconds."""
    if "groups" not in answer:
        return json.dumps(answer, indent=2, allow_nan=False)
    lines = ",\n".join(f"    {json.dumps(group, allow_nan=False)}" for group in answer.pop("groups"))
    return f'{{\n  "groups": [\n{lines}\n  ],{json.dumps(answer, indent=2, allow_nan=False)[1:]}'
