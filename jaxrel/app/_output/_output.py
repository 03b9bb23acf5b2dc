"""What a run produces."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrel.numerics.internal import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Table = Mapping[str, Any]  # a column is a list, an array or a series, of any cells
Record = dict[str, Any]  # a mapping of JSON, of whose parts no type checker can say more
Figures = Mapping[str, "Figure"]
# Called with the name of a piece of work; returns the `progress(done, total)` to hand to the library.
Progress = Callable[[str], Report | None]
# Control codes, the marks that reorder the text after them, and the stray bytes of a file name that is not UTF-8.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


@dataclass(frozen=True, kw_only=True)
class Output:
    """The results of a run, and what the function of a `script` config returns.

    Any part may be left out. The report shows all four.

    Args:
        values: Numbers or rectangular arrays by name. They go into results.json.
        tables: By name, mappings from a header to a column, all of one length. Each becomes a CSV file.
        figures: Matplotlib figures by name. Each becomes a PNG file.
        notes: Sentences for the terminal and the report.

    >>> Output(values={"mttf": 51500.0}, notes=["Rates are per hour."]).values
    {'mttf': 51500.0}
    """

    values: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, Table] = field(default_factory=dict)
    figures: Mapping[str, Figure] = field(default_factory=dict)
    notes: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Findings(Output):
    """An Output with the names of the tables worth printing and worth typesetting, and whether any estimate exists.

    `lead` is the answer in a sentence or two, which the terminal and the report put first.
    """

    lead: str = ""
    headline: Sequence[str] = ()
    typeset: Sequence[str] = ()
    estimated: bool = True


def from_rows(records: Sequence[Mapping[str, object]]) -> Table:
    """A table from rows that share their keys."""
    return {name: [record[name] for record in records] for name in records[0]}


def length(table: Table) -> int:
    """The number of rows."""
    return len(next(iter(table.values())))


def rows(table: Table, limit: int | None = None) -> list[tuple[object, ...]]:
    """The first rows of a table, as plain Python numbers and text."""
    return list(zip(*(_cells(column, limit) for column in table.values()), strict=True))


def _cells(column: Iterable[object], limit: int | None) -> list[object]:
    if hasattr(column, "tolist"):  # an array or a series, of any library
        return np.asarray(column)[:limit].tolist()
    return [cell.item() if hasattr(cell, "item") else cell for cell in list(column)[:limit]]


def printable(text: str, *, one_line: bool = False) -> str:
    r"""Text with each code that a terminal or a browser would obey written out.

    Tabs and line feeds stay, unless the text must keep to `one_line`.

    >>> print(printable("\x1b[2Jpump"))
    \x1b[2Jpump
    """
    text = _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text.replace("\r\n", "\n"))
    return text.replace("\t", r"\t").replace("\n", r"\n") if one_line else text


def display(cell: object) -> str:
    """A cell for people to read: six digits, and more where six would round a probability to 1."""
    if not isinstance(cell, float):
        return "" if cell is None else printable(str(cell))
    if np.isnan(cell):
        return "n/a"
    if 0.999 < cell < 1:
        return f"{cell:.{min(16, 3 - int(np.log10(1 - cell)))}g}"
    return f"{cell:.6g}"
