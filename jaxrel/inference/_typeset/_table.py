"""`PaperTable`: the numbers of a table, and the way in which they are shown."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from jaxrel.inference._typeset import _latex, _plain
from jaxrel.inference._typeset._sheet import Sheet

if TYPE_CHECKING:
    import pandas


@dataclasses.dataclass(frozen=True, eq=False)
class PaperTable:
    """A table for a paper, from the `paper_table` of a study or a `Ranking`. `print` it, or take it in another form.

    Names are always shown as they are written, and never read as LaTeX or Markdown. For a Greek letter, use the letter.
    """

    _sheet: Sheet
    _labels: Mapping[str, Sequence[Hashable]]  # the columns that name a row
    _numbers: Mapping[tuple[str, ...], Sequence[object]]  # the others, by their headings from the top down

    @property
    def notes(self) -> list[str]:
        """The notes beneath the table: what it shows, what failed and why, and what does not exist."""
        return list(map(str, self._sheet.notes))

    def frame(self) -> pandas.DataFrame:
        """The numbers with every digit, indexed by the labels of the rows. What does not exist is NaN."""
        import pandas

        frame = pandas.DataFrame(dict(enumerate(self._numbers.values())))
        frame.index = _index(self._labels.values(), list(self._labels))
        frame.columns = _index(zip(*self._numbers, strict=True), None)
        return frame

    def latex(self, *, width: float = 16.0) -> str:
        r"""The table and its notes, for `\input`. It needs no package, and has each error beneath its number.

        Columns that would not fit in `width` centimetres, in a document of 11 points, go on in a further `tabular`,
        and so do rows that would not fit on a page. Scripts other than Latin and Greek need XeLaTeX or LuaLaTeX.
        """
        if not width > 0:
            raise ValueError(f"width must be a positive number of centimetres, got {width!r}")
        return _latex.latex(self._sheet, width)

    def markdown(self) -> str:
        """A pipe table and its notes, with each error in brackets after its number."""
        return _plain.pipe_table(self._sheet)

    def __repr__(self) -> str:
        return _plain.text(self._sheet)

    def _repr_markdown_(self) -> str:
        return self.markdown()


def flat_columns(table: PaperTable) -> dict[str, Sequence[object]]:
    """The frame without pandas, as for a CSV file: headings of two lines are joined by a dot."""
    return {**table._labels, **{".".join(filter(None, heading)): cells for heading, cells in table._numbers.items()}}


def _index(levels: Iterable[Sequence[Hashable]], names: list[str] | None) -> pandas.Index:
    """An index whose levels are in order of appearance, so that pandas finds part of a key without a warning."""
    import pandas

    codes, labels = zip(*(pandas.factorize(pandas.Index(list(level))) for level in levels), strict=True)
    index = pandas.MultiIndex(labels, codes, names=names)
    return index if index.nlevels > 1 else index.get_level_values(0)
