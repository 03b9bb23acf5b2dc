"""The tables of a run, handed to the library's typesetter."""

from collections.abc import Sequence

from jaxrel.app._output._output import Table, display, rows
from jaxrel.inference import PaperTable
from jaxrel.inference.internal import flat_columns, pipe_table, sheet_of, tabular


class ForPaper(dict[str, Sequence[object]]):
    """The numbers of a `PaperTable` as a table of a run, which is typeset as the library lays it out."""

    def __init__(self, paper: PaperTable) -> None:
        super().__init__(flat_columns(paper))
        self.paper = paper


def markdown(table: Table) -> str:
    r"""A pipe table, with numbers set to the right.

    >>> print(markdown({"law": ["a|b"], "bias": [0.25]}), end="")
    | law | bias |
    | :--- | ---: |
    | a\|b | 0.25 |
    """
    return table.paper.markdown() if isinstance(table, ForPaper) else pipe_table(sheet_of(_lines(table)))


def latex(table: Table) -> str:
    """LaTeX that needs no package, with numbers set to the right."""
    return table.paper.latex() if isinstance(table, ForPaper) else tabular(sheet_of(_lines(table)))


def _lines(table: Table) -> list[list[str]]:
    return [list(map(display, row)) for row in [tuple(table), *rows(table)]]


FORMATS = {".md": markdown, ".tex": latex}
