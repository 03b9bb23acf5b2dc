"""What a fit is called, and what is said of it, in the words of an engineer."""

import warnings
from collections.abc import Sequence

from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.inference.internal import CRITERIA as CRITERIA
from jaxrel.inference.internal import REASONS as REASONS

CLOSE = 2.0  # a difference of AIC or BIC that is customarily taken as no evidence
FAR = 2.0  # an age this many times the greatest in the data is an extrapolation
FEW_FAILURES = 10
TOO_FEW_FOR_AICC = "criterion: there are too few units for AICc; expected aic or bic"
_SYMBOLS = {("weibull", "shape"): "beta", ("weibull", "scale"): "eta"}


def parameter_label(family: str, name: str) -> str:
    """A parameter with its customary symbol: `shape (beta)`."""
    return f"{name} ({_SYMBOLS[family, name]})" if (family, name) in _SYMBOLS else name


def quantity_label(name: str) -> str:
    """`B10 life`, `mean life` or `reliability at 100`."""
    return f"reliability at {name.partition('(')[2][:-1]}" if name.startswith("reliability(") else f"{name} life"


def held(config: FitConfig) -> str:
    """The fixed parameters, to follow the name of a family."""
    return "".join(f", {name} held at {value:g}" for name, value in config.fixed.items())


def intervals(config: FitConfig) -> str:
    """The sentence that gives the confidence level."""
    return f"Intervals are two-sided at {100 * config.level:.12g}%."


def warn_of_extrapolation(config: FitConfig, last: float, end: str, premise: str) -> None:
    """Warn of reliabilities that are asked for far beyond the `last` age in the data, which is `end` in words."""
    if far := [f"{age:.12g}" for age in config.quantities.reliability if 0 < FAR * last < age]:
        warnings.warn(
            f"reliability at {series(far)} is an extrapolation far beyond the data, which end at {end}: it holds only "
            f"if {premise}, and its interval does not allow for that",
            stacklevel=2,
        )


def series(words: Sequence[str], most: int = 6) -> str:
    """`a, b and c`, cut short if there are many."""
    words = [*words[: most - 1], f"{len(words) - most + 1:,} more"] if len(words) > most else words
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
