"""How a user's mistake is reported."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A mistake in a config, a table or an option. The message names the place and what was expected."""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """A message for a name that is not among the known ones, with the nearest of them."""
    choices = {choice.lower(): choice for choice in known}
    close = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f" (did you mean {choices[close[0]]!r}?)" if close else ""
    listed = ", ".join(list(choices.values())[:20]) + (", ..." if len(choices) > 20 else "")
    return f"unknown {what} {name!r}{hint}; " + (f"expected one of: {listed}" if choices else "none is defined")
