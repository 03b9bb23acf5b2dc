"""What `jaxrel fit` does with its table and its flags."""

import difflib
import io
import json
import math
import re
import stat
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

from jaxrel.app._cli import _fit_flags, _run_command
from jaxrel.app._cli._terminal import paragraphs, say
from jaxrel.app._config import _load as _config
from jaxrel.app._errors import InputError
from jaxrel.app._runs import _folder, _runner

SMALL_TABLE_BYTES = 200_000
SMALL_GROUPED_TABLE_BYTES = 10_000_000  # groups compile several times, and each time for longer
_STANDARD_INPUT = "standard input"


def take_table(file: str, *, grouped: bool) -> bool:
    """Check that there is a table to read, and tell whether it is so small that compiling takes longest."""
    limit = SMALL_GROUPED_TABLE_BYTES if grouped else SMALL_TABLE_BYTES
    if file == "-":
        if sys.stdin is None:
            raise InputError(f"{_STANDARD_INPUT} is closed; expected a table there")
        if not hasattr(sys.stdin, "buffer"):
            return True
        head = sys.stdin.buffer.read(limit)
        rest = sys.stdin.buffer if len(head) == limit else io.BytesIO()
        sys.stdin = io.TextIOWrapper(io.BufferedReader(_Rejoined(head, rest, sys.stdin)))
        return len(head) < limit
    try:
        facts = Path(file).stat()
    except FileNotFoundError:
        raise InputError(f"{file}: no such file{_neighbour(Path(file))}") from None
    except OSError as error:
        raise InputError(f"{file}: cannot be read: {error.strerror}") from None
    if stat.S_ISDIR(facts.st_mode):
        raise InputError(f"{file}: is a folder; expected the file of a table, such as pumps.csv or pumps.xlsx")
    if not stat.S_ISREG(facts.st_mode):
        raise InputError(f"{file}: is not a plain file; to read a stream, pipe it to `jaxrel fit -`")
    return facts.st_size < limit


def fit(file: str, flags: Mapping[str, Any], out: Path | None, *, as_json: bool, overwrite: bool) -> bool:
    """Fit, print and save. Tell whether there is any estimate."""
    from jaxrel.app._kinds._fit._estimates import FitFindings

    job = _job(file, {key: value for key, value in flags.items() if value not in (None, False, [])}, plot=bool(out))
    if out is not None:
        _folder.choose(out, "fit", overwrite=overwrite)
    try:
        outcome = _run_command.perform(job, quiet=as_json)
    except InputError as error:  # the reader names the table too
        raise InputError(_naming_once(str(error), job.source)) from None
    findings = outcome.findings
    assert isinstance(findings, FitFindings)
    if as_json:
        read = findings.recorded["read"]
        say(paragraphs(read["summary"]), err=True)
        say(
            _json_text(
                findings.answer()
                | {"level": getattr(job.config, "level", None), "read": read, "warnings": list(outcome.warnings)}
            )
        )
    if out is not None:
        with _folder.locked(out):
            _runner.save(job, outcome, out, overwrite=overwrite)
        if not as_json:
            _run_command.announce(outcome, out)
    return findings.estimated


def _job(file: str, flags: Mapping[str, Any], *, plot: bool) -> _config.Job:
    """The config that the flags stand for."""
    source = Path(_STANDARD_INPUT if file == "-" else file)
    content = {"kind": "fit", "data": "-" if file == "-" else str(source.absolute()), "plot": plot, **flags}
    content |= {key: _mapping(key, flags[key]) for key in _fit_flags.PAIRS if key in flags}
    if "at" in content:
        ages = [
            _number("--at", word, "ages of at least 0, apart by spaces: --at 500 1000.5") for word in content.pop("at")
        ]
        content["quantities"] = {"b_lives": [10], "mean": True, "reliability": ages}
    if "level" in content:
        expected = "a number between 0 and 1, such as 0.9 for 90%"
        content["level"] = _number("--level", content["level"], expected)
        if not 0 < content["level"] < 1:
            raise InputError(f"--level {flags['level']}: expected {expected}")
    table = f"./{file}" if file.startswith("-") and file != "-" else file
    try:
        return _config.validate(content, source, ["jaxrel", "fit", table, *_fit_flags.words(flags)])
    except InputError as error:
        keys = "|".join([*flags, "use"])
        key = re.compile(rf"^{re.escape(str(source))}: ({keys})(?:\.\d+|\.(.*?))?: ", re.MULTILINE)
        message = key.sub(lambda found: f"{_fit_flags.flag(found[1])} {found[2] or ''}".rstrip() + ": ", str(error))
        raise InputError(message) from None


def _mapping(key: str, words: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for word in words:
        column, _, value = map(str.strip, word.partition("="))
        if not (column and value):
            raise InputError(f"--{key} {word}: expected {_fit_flags.PAIRS[key]}, with no spaces around the =")
        if column in found:
            raise InputError(f"--{key}: {column} is given twice; expected one value for each column")
        found[column] = value
    return found


def _number(flag: str, word: str, expected: str) -> float:
    try:
        number = float(word)
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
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


def _json_text(answer: dict[str, Any]) -> str:
    """Strict JSON. Each group has one line, since indenting thousands takes seconds."""
    if "groups" not in answer:
        return json.dumps(answer, indent=2, allow_nan=False)
    lines = ",\n".join(f"    {json.dumps(group, allow_nan=False)}" for group in answer.pop("groups"))
    return f'{{\n  "groups": [\n{lines}\n  ],{json.dumps(answer, indent=2, allow_nan=False)[1:]}'


class _Rejoined(io.RawIOBase):
    """A stream whole again, after its head was read to learn its size."""

    def __init__(self, head: bytes, rest: BinaryIO, owner: object) -> None:
        self._head, self._rest = io.BytesIO(head), rest
        self._owner = owner  # a text stream closes its buffer when it is dropped

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        content = self._head.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(content)] = content
        return len(content)
