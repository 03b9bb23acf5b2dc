"""Sheets as LaTeX that needs no package, in which a user's text is shown and never obeyed."""

import itertools
import re
import textwrap
from collections.abc import Sequence

from jaxrel.inference._typeset._pages import GAP, pieces
from jaxrel.inference._typeset._sheet import NUMBER, NUMERIC, Cell, Sheet, one_line

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row these would be read as options of the line break before it.
    "[": "{[}",
    "*": "{*}",
    # These would join their neighbours in a ligature, or be taken for a shorthand by babel.
    "`": r"\`{}",
    '"': r"\texttt{\char34}",
}
# pdfLaTeX stops at these letters and signs unless they are spelled out.
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau upsilon"
_CAPITALS = {"Γ": "Gamma", "Δ": "Delta", "Θ": "Theta", "Λ": "Lambda", "Π": "Pi", "Σ": "Sigma", "Φ": "Phi", "Ω": "Omega"}
_SYMBOLS = {chr(code): name for code, name in enumerate([*_GREEK.split(), "phi", "chi", "psi", "omega"], 0x3B1)}
_SYMBOLS |= _CAPITALS | {"≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty"}
_SYMBOLS |= {"Ξ": "Xi", "Υ": "Upsilon", "Ψ": "Psi", "ϑ": "vartheta", "ϕ": "phi", "ϵ": "epsilon"}  # noqa: RUF001
_LATEX |= {letter: "$o$" if name == "o" else f"$\\{name}$" for letter, name in _SYMBOLS.items()}
_LATEX |= {chr(0x2080 + digit): f"$_{digit}$" for digit in range(10)} | {"\N{MINUS SIGN}": "$-$"}
_TITLE_CHARACTERS = 70
_PLAIN_NUMBER = re.compile(r"\(?-?[0-9]+(\.[0-9]+)?\)?")


def latex(sheet: Sheet, width: float) -> str:
    """The sheet in small type, as tabulars that each fit a page whose text is `width` cm wide, and then its notes."""
    start = rf"\begingroup\centering\footnotesize\setlength{{\tabcolsep}}{{{GAP / 2:g}pt}}\def\arraystretch{{1.1}}"
    parts = [tabular(piece, on_points=True) + "\\par\\medskip\n" for piece in pieces(sheet, width)]
    notes = [f"{_mark(note.mark)}{_escaped(note.text)}\\par\n" for note in sheet.notes]
    return "".join([f"\\par\\medskip\n{start}\n", *parts, "\\raggedright\n", *notes, "\\endgroup\\medskip\n"])


def tabular(sheet: Sheet, *, on_points: bool = False) -> str:
    """One `tabular` environment with its numbers set to the right, and aligned `on_points` if asked."""
    sides = "".join("r" if column.numeric else "l" for column in sheet.columns)
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\hline", *_spans(sheet)]
    lines.append(_line([_escaped(column.head) for column in sheet.columns]))
    columns = zip(*(row for block in sheet.blocks for row in block.rows), strict=True)
    fractions = [max((_fraction(cell.text) or "" for cell in cells), key=len) * on_points for cells in columns]
    for title, blocks in itertools.groupby(sheet.blocks, lambda block: block.title):
        lines.append(r"\hline")
        for part in textwrap.wrap(one_line(title), _TITLE_CHARACTERS, break_on_hyphens=False):
            lines.append(_line([rf"\multicolumn{{{len(sides)}}}{{l}}{{\textit{{{_escaped(part)}}}}}"]))
        for number, block in enumerate(blocks):
            lines += [r"\noalign{\smallskip}"] * bool(number)
            lines += (_line(list(map(_cell, row, sides, fractions))) for row in block.rows)
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def _spans(sheet: Sheet) -> list[str]:
    """The names of the groups over their columns, each with a rule of its own beneath."""
    cells, rules = [], []
    for (group, titled), columns in itertools.groupby((column.group, column.titled) for column in sheet.columns):
        count = len(list(columns))
        cells += [rf"\multicolumn{{{count}}}{{c}}{{{_escaped(group)}}}"] if titled else [""] * count
        rules += [rf"\multicolumn{{{count}}}{{c}}{{\hrulefill}}"] if titled else [""] * count
    return [f"{_line(cells)}[-1.8ex]", _line(rules)] if any(cells) else []


def _fraction(text: str) -> str | None:
    """The point and the decimals of a number that has no power of ten."""
    return (match[1] or "") if (match := _PLAIN_NUMBER.fullmatch(text)) else None


def _cell(cell: Cell, side: str, longest: str) -> str:
    """A number is padded to the `longest` fraction of its column, and its closing bracket or mark hangs beyond it."""
    inner = cell.text.removeprefix("(").removesuffix(")") if cell.text.startswith("(") else cell.text
    if side == "l" or not NUMERIC.fullmatch(inner):
        return _escaped(cell.text) + _mark(cell.mark)
    before, after = ("(", ")") if inner != cell.text else ("", _mark(cell.mark))
    own = _fraction(inner)
    padding = "" if own is None else re.sub("[1-9]", "0", longest[len(own) :])
    return before + _formula(inner) + rf"\rlap{{{after}}}" * bool(after) + rf"\phantom{{{padding}}}" * bool(padding)


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _mark(letter: str) -> str:
    return rf"\textsuperscript{{{letter}}}" if letter else ""


def _escaped(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(character, character) for character in one_line(text)))


def _formula(cell: str) -> str:
    def number(match: re.Match[str]) -> str:
        return f"${match[1]}$" if match[2] is None else rf"${match[1]} \times 10^{{{int(match[2])}}}$"

    return cell.replace("inf", r"\infty").join("$$") if cell.endswith("inf") else NUMBER.sub(number, cell)
