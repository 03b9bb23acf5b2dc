"""What the command line shows."""

import os
import sys
import textwrap
import unicodedata
from collections.abc import Container, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from jaxrel.app._errors import InputError
from jaxrel.app._output._output import Findings, Progress, Record, Table, display, printable, rows
from jaxrel.numerics.internal import Report

WIDTH = 80
TABLE_WIDTH = 100


@dataclass(frozen=True, kw_only=True)
class LaidOut(Findings):
    """Findings that are printed as `blocks` of text, in place of notes and tables. `recorded` joins results.json."""

    blocks: Sequence[str]
    recorded: Record = field(default_factory=dict)


def say(text: str, *, err: bool = False, end: str = "\n") -> None:
    """Print. If the reader has gone, as `head` does, the run goes on in silence and still writes its results."""
    stream = sys.stderr if err else sys.stdout
    if stream is None:
        return
    try:
        print(printable(text), end=end, file=stream, flush=True)
    except OSError as error:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:  # Python flushes once more as it exits
            os.dup2(nowhere.fileno(), stream.fileno())
        if not err and not isinstance(error, BrokenPipeError):
            raise InputError(f"standard output cannot be written: {error.strerror}") from None


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Progress bars on standard error if that is a terminal, and silence otherwise."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda label: None
        return
    from rich import console, markup, progress

    columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
    with progress.Progress(
        *columns, console=console.Console(stderr=True), transient=True, redirect_stdout=False
    ) as bars:

        def start(label: str) -> Report:
            task = bars.add_task(markup.escape(label), total=None)
            return lambda done, total: bars.update(task, completed=done, total=total)

        yield start


def summary(title: str, findings: Findings) -> str:
    """The title, notes and headline tables of a run."""
    heading = [printable(title, one_line=True), "=" * min(_width(title), WIDTH)]
    heading += [paragraphs([findings.lead]), ""] if findings.lead else []
    if isinstance(findings, LaidOut):
        return "\n".join([*heading, "\n\n".join(filter(None, findings.blocks))]) + "\n"
    notes = [printable(str(note)) for note in findings.notes]
    parts = ["\n".join([*heading, *notes]), *(_table(findings.tables[name]) for name in findings.headline)]
    return "\n\n".join(parts) + "\n"


def paragraphs(texts: Iterable[str]) -> str:
    """Each text folded to the width, with its further lines indented."""
    folder = textwrap.TextWrapper(WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    return "\n".join(folder.fill(printable(line, one_line=True)) for text in texts for line in text.split("\n"))


def aligned(header: Sequence[str], body: Sequence[Sequence[object]]) -> str:
    """A table with its first column to the left, and the others to the right."""
    return _columns(header, body, [index == 0 for index in range(len(header))])


def shortened(text: str, width: int) -> str:
    """A label of at most this length. The middle goes, since serial numbers differ at their ends."""
    text, kept = printable(text, one_line=True), width - 3
    return text if len(text) <= width else f"{text[: kept // 2]}...{text[kept // 2 - kept :]}"


def table_text(table: Table, to_left: Container[str] | None = None) -> str:
    """A table in as many parts as its width needs, each with the first column. By default, text is to the left."""
    (key, *names), parts = table, []
    shown = [key]

    def text(columns: Sequence[str]) -> str:
        part = {name: table[name] for name in columns}
        return _table(part) if to_left is None else _columns(columns, rows(part), [name in to_left for name in columns])

    for name in names:
        if len(shown) > 1 and max(map(_width, text([*shown, name]).split("\n"))) > TABLE_WIDTH:
            parts.append(text(shown))
            shown = [key]
        shown.append(name)
    return "\n\n".join([*parts, text(shown)])


def _table(table: Table) -> str:
    body = rows(table)
    is_text = [any(isinstance(row[index], str) for row in body) for index in range(len(table))]
    return _columns([str(name) for name in table], body, is_text)


def _columns(header: Sequence[str], body: Sequence[Sequence[object]], to_left: Sequence[bool]) -> str:
    columns = []
    for index, (name, left) in enumerate(zip(header, to_left, strict=True)):
        cells = [printable(cell, one_line=True) for cell in (name, *(display(row[index]) for row in body))]
        width = max(map(_width, cells))
        gaps = [" " * (width - _width(cell)) for cell in cells]
        columns.append([cell + gap if left else gap + cell for cell, gap in zip(cells, gaps, strict=True)])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def _width(text: str) -> int:
    """The columns that text takes: two for a Chinese character, and none for an accent."""
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in text if not unicodedata.combining(c))
