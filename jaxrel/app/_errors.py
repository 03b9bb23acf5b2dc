"""How a user's mistake or a signal ends a run, and the phrases that messages share."""

import difflib
import re
import signal
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A mistake in a config, a table, an option or a folder. The message names the place and what was expected."""


class Stopped(KeyboardInterrupt):
    """A signal asked the process to end."""

    def __init__(self, number: int) -> None:
        super().__init__(f"Stopped by {signal.Signals(number).name}")
        self.number = number


@contextmanager
def as_input_error() -> Iterator[None]:
    """The library raises ValueError for what does not go together, such as moments and censoring."""
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from None


@contextmanager
def reading(path: object) -> Iterator[None]:
    """Name a file that the system refuses to read."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def counted(number: float, noun: str) -> str:
    """`1 row`, `2 rows`."""
    return f"{number:,.0f} {noun}{'s' * int(number != 1)}"


def suggestion(name: object, known: Iterable[str]) -> str:
    """The nearest of the known names, as a question in brackets, or nothing if none is near."""
    choices = {choice.lower(): choice for choice in known}
    close = difflib.get_close_matches(str(name).lower()[:200], choices, n=1)
    return f" (did you mean {choices[close[0]]!r}?)" if close else ""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """A message for a name that is not among the known ones, with the nearest of them."""
    choices = list(dict.fromkeys(known))
    listed = ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")
    expected = f"expected one of: {listed}" if choices else "none is defined"
    return f"unknown {what} {name!r:.200}{suggestion(name, choices)}; {expected}"


def number_hint(text: object) -> str:
    """Advice on text that a person would take for a number, to end a message."""
    if re.search("[0-9][, '\u00a0\u202f][0-9]", str(text)):
        return "; write a number with a decimal point and no thousands separator, and a list in [ ]"
    if "%" in str(text):
        return "; write a number without %, such as 0.95"
    return "; write a minus sign as -" if re.search("[\u2212\u2013]", str(text)) else ""
