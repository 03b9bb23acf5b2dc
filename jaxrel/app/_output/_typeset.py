"""Tables as Markdown and LaTeX, in which a user's text is shown and never obeyed."""

import re

from jaxrel.app._output._output import Table, display, rows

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
_LATEX |= {letter: "$o$" if name == "o" else f"$\\{name}$" for letter, name in _SYMBOLS.items()}
_NUMBER = re.compile(r"(?<![\w.])(-?[0-9]+(?:\.[0-9]+)?)(?:e([+-][0-9]+))?")
_NUMERIC_CELL = re.compile(rf"n/a|-?inf|{_NUMBER.pattern}( \({_NUMBER.pattern}\))?")


def markdown(table: Table) -> str:
    r"""A pipe table, with numbers set to the right.

    >>> print(markdown({"law": ["a|b"], "bias": [0.25]}), end="")
    | law | bias |
    | :--- | ---: |
    | a\|b | 0.25 |
    """
    lines, numeric = _cells(table)
    head, *body = ([re.sub(r"[\\`*_\[\]<>|&$~]", r"\\\g<0>", cell) for cell in line] for line in lines)
    rule = ["---:" if right else ":---" for right in numeric]
    return "".join(f"| {' | '.join(line)} |\n" for line in (head, rule, *body))


def latex(table: Table) -> str:
    """A `tabular` environment that needs no package, with numbers set to the right."""
    (head, *body), numeric = _cells(table)

    def line(cells: list[str], numbers: list[bool]) -> str:
        texts = (_formula(cell) if number else _escaped(cell) for cell, number in zip(cells, numbers, strict=True))
        return " & ".join(texts) + r" \\"

    start = rf"\begin{{tabular}}{{{''.join('r' if right else 'l' for right in numeric)}}}"
    top = [start, r"\hline", line(head, [False] * len(head)), r"\hline"]
    return "\n".join([*top, *(line(cells, numeric) for cells in body), r"\hline", r"\end{tabular}", ""])


def _cells(table: Table) -> tuple[list[list[str]], list[bool]]:
    """The heading and the rows as text of one line, and which columns hold numbers."""
    lines = [[_one_line(cell) for cell in row] for row in [tuple(table), *rows(table)]]
    return lines, [all(map(_NUMERIC_CELL.fullmatch, column[1:])) for column in zip(*lines, strict=True)]


def _one_line(cell: object) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in display(cell)).split())


def _escaped(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(character, character) for character in text))


def _formula(cell: str) -> str:
    def number(match: re.Match[str]) -> str:
        return f"${match[1]}$" if match[2] is None else rf"${match[1]} \times 10^{{{int(match[2])}}}$"

    return cell.replace("inf", r"\infty").join("$$") if cell.endswith("inf") else _NUMBER.sub(number, cell)


FORMATS = {".md": markdown, ".tex": latex}
