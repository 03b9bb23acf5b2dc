"""Plain decimals, such as 120 and 0.75, converted all at once and to the very floats that `float` gives."""

import numpy as np

from jaxrel.app._tables._packed import Packed, padded

_MOST_DIGITS = 19  # that always fit in 64 bits
_TENS = (10 ** np.arange(_MOST_DIGITS + 1, dtype=np.uint64)).astype(float)  # all exact
# The formats of x86 and of IEEE's quadruple precision hold any 64-bit integer, and round correctly.
_HAS_WIDE_FLOATS = np.finfo(np.longdouble).nmant in (63, 112)


def plain_decimals(text: str, mark: str) -> np.ndarray:
    """The number on each line that is only digits and at most one mark. NaN for other lines, and a few of those."""
    lines = _lines(text)
    # A line that is cut short here is still too long to be plain.
    np.minimum(lines.sizes, _MOST_DIGITS + 2, out=lines.sizes)
    return np.concatenate([_converted(batch, ord(mark)) for batch in lines.batches()])


def lines_at(text: str, numbers: np.ndarray) -> list[str]:
    """Some lines of a text, counted from 0."""
    return _lines(text.replace("\0", "?"))[numbers].tolist()


def _lines(text: str) -> Packed:
    content = padded(text)
    breaks = np.flatnonzero(content == ord("\n"))[:-1]
    return Packed(content, breaks[:-1] + 1, np.diff(breaks) - 1)


def _converted(lines: Packed, mark: int) -> np.ndarray:
    whole = np.zeros(len(lines), np.uint64)
    digits, marks, decimals = np.zeros((3, len(lines)), np.uint8)
    for characters in np.ascontiguousarray(lines.words().view(np.uint8).T[: lines.sizes.max()]):
        digit = characters - ord("0")
        is_digit = (digit < 10).view(np.uint8)
        whole *= 1 + 9 * is_digit
        whole += digit * is_digit
        digits += is_digit
        marks += characters == mark
        decimals += marks * is_digit
    plain = (digits + marks == lines.sizes) & (marks <= 1) & (digits > 0) & (digits <= _MOST_DIGITS)
    return np.where(plain, _quotients(whole, _TENS.take(decimals, mode="clip")), np.nan)


def _quotients(whole: np.ndarray, tens: np.ndarray) -> np.ndarray:
    """Correctly rounded, or NaN. One division of exact floats rounds correctly.

    So does a division of wider floats that is then rounded again, unless the first rounding lands on a tie.
    """
    values, long = whole / tens, np.flatnonzero(whole > 2**53)
    wide = whole[long].astype(np.longdouble) / tens[long]
    rounded = wide.astype(float)
    twice_the_rest = 2 * (wide - rounded).astype(float)
    is_tie = (twice_the_rest != 0) & (rounded + twice_the_rest - rounded == twice_the_rest)
    values[long] = np.where(is_tie | (not _HAS_WIDE_FLOATS), np.nan, rounded)
    return values
