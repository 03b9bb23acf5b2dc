"""Numbers as plain text."""

from collections.abc import Sequence


def text_table(rows: Sequence[Sequence[str | float]]) -> str:
    """Names on the left and numbers on the right, under a header."""
    cells = [[cell if isinstance(cell, str) else f"{cell:.6g}" for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells)
    return "\n".join(line.rstrip() for line in lines)
