"""A user's text in a figure: shown as written, whatever it holds and however Matplotlib is set."""

import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes

# Those that are installed supply the letters that the chosen font lacks.
_SPARE_FONTS = (
    *("DejaVu Sans", "Noto Sans CJK JP", "Noto Sans CJK SC", "WenQuanYi Zen Hei", "Noto Sans Devanagari"),
    *("Noto Sans Thai", "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Arial Unicode MS"),
)
_NO_WIDTH = "\N{ZERO WIDTH SPACE}"


class _Wrapper(textwrap.TextWrapper):
    """Also ends a line after an underscore, which parts the words of a name."""

    wordsep_re = re.compile(r"( +|(?<=[^_ ][_-]))")


@contextmanager
def plain_text() -> Iterator[None]:
    """Text made in this block, or in a function that it decorates, never goes to TeX, and has spare fonts."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    families = dict.fromkeys([*matplotlib.rcParams["font.family"], *(f for f in _SPARE_FONTS if f in installed)])
    with matplotlib.rc_context({"text.usetex": False, "text.parse_math": True, "font.family": list(families)}):
        yield


def adopt(ax: Axes) -> None:
    """Give the labels of axes that were made elsewhere the settings of `plain_text`."""
    for axis in (ax.xaxis, ax.yaxis):
        for text in (axis.label, *(tick.label1 for tick in axis.majorTicks)):
            text.set(usetex=False, parse_math=True, fontfamily=matplotlib.rcParams["font.family"])


def literal(text: str, width: int = 40, lines: int = 2) -> str:
    """`fitted` text that Matplotlib shows as written.

    Otherwise two dollar signs would start a formula, and a leading underscore would keep a label out of a legend.
    """
    return escaped(fitted(text, width, lines))


def escaped(text: str) -> str:
    """The second half of `literal`, for text that had to be measured first."""
    return _NO_WIDTH * text.startswith("_") + text.replace("$", r"\$")


def fitted(text: str, width: int, lines: int) -> str:
    """Text in at most `lines` lines of `width` characters. If too long it loses its middle: names differ at the ends.

    A character that no font has is written as its code, since empty boxes would make all such names look alike.
    """
    known = _glyphs(tuple(matplotlib.rcParams["font.family"]))
    text = "".join(c if c.isspace() or (c.isprintable() and ord(c) in known) else f"[U+{ord(c):04X}]" for c in text)
    parts = [" ".join(part.split()) for part in text.splitlines()]
    wrapped = [line for part in parts for line in _Wrapper(width).wrap(part)]
    if len(wrapped) <= lines:
        return "\n".join(wrapped)
    whole, room = " ".join(parts), width * lines
    if len(whole) > room:
        whole = f"{whole[: room // 2]}\N{HORIZONTAL ELLIPSIS}{whole[len(whole) - (room - 1) // 2 :]}"
    return "\n".join(whole[start : start + width] for start in range(0, len(whole), width))


@cache
def _glyphs(families: tuple[str, ...]) -> frozenset[int]:
    paths = (font_manager.findfont(font_manager.FontProperties(family=[family])) for family in families)
    return frozenset(code for path in paths for code in font_manager.get_font(path).get_charmap())
