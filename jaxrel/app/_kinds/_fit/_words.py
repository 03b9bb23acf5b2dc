"""What a fit is called, and what is said of it, in the words of an engineer."""

import math
import warnings
from collections.abc import Mapping, Sequence

from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.inference.internal import CRITERIA as CRITERIA
from jaxrel.inference.internal import REASONS as REASONS
from jaxrel.inference.internal import with_interval

CLOSE = 2.0  # a difference of AIC or BIC that is customarily taken as no evidence
FAR = 2.0  # an age this many times the greatest in the data is an extrapolation
FEW_FAILURES = 10
TOO_FEW_FOR_AICC = "criterion: there are too few units for AICc; expected aic or bic"


def quantity_label(name: str) -> str:
    """`B10 life`, `mean life` or `reliability at 100`."""
    return f"reliability at {name.partition('(')[2][:-1]}" if name.startswith("reliability(") else f"{name} life"


def held(config: FitConfig) -> str:
    """The fixed parameters, to follow the name of a family."""
    return "".join(f", {name} held at {value:g}" for name, value in config.fixed.items())


def intervals(config: FitConfig, *, method: bool = True) -> str:
    """The sentence that gives the confidence level."""
    how = by_ratio(config) * method
    if config.confidence is not None:
        return f"Each of lower and upper is a one-sided bound at {100 * config.confidence:.12g}%{how}."
    return f"Intervals are two-sided at {100 * config.level:.12g}%{how}."


def by_ratio(config: FitConfig) -> str:
    """The method of the intervals, unless it is the usual one."""
    return ", by the likelihood ratio" * (config.interval == "profile")


def p_value(p: float) -> str:
    """`p = 0.03`."""
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"


def leading_quantities(names: Sequence[str]) -> list[str]:
    """The first life and the first reliability."""
    return list({name.startswith("reliability("): name for name in reversed(names)}.values())[::-1]


def stated(estimate: Mapping[str, float], unit: str | None = None, *, one_sided: bool = False) -> str:
    """An estimate with its interval, or with its lower bound."""
    return with_interval(estimate["value"], estimate["lower"], math.nan if one_sided else estimate["upper"], unit)


def answer(config: FitConfig, premise: str, quantities: Mapping[str, Mapping[str, float]], unit: str | None) -> str:
    """The first life and the first reliability, in a sentence."""
    claims, one_sided = [], config.confidence is not None
    for name in leading_quantities(list(quantities)):
        found, is_life = quantities[name], not name.startswith("reliability(")
        if math.isnan(found["value"]):
            claims.append(f"the data do not give the {quantity_label(name)}")
        elif not is_life:
            claims.append(
                f"the {quantity_label(name)}{f' {unit}' if unit else ''} is {stated(found, one_sided=one_sided)}"
            )
        elif name == "mean" or math.isinf(found["value"]):
            shown = "infinite" if math.isinf(found["value"]) else stated(found, unit, one_sided=one_sided)
            claims.append(f"the {quantity_label(name)} is {shown}")
        else:
            claims.append(
                f"{name[1:]}% of units fail by {'' if unit else 'age '}{stated(found, unit, one_sided=one_sided)}"
            )
    if not claims:
        return f"{premise}, the parameters are as below."
    sure = f"{100 * (config.confidence or config.level):.12g}% confidence"
    return f"{premise}, {series(claims)}, with {sure}."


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
