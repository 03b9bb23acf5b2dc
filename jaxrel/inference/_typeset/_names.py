"""Families and parameters as an engineer calls them."""

import re

from jaxrel.distributions import CompetingRisks, Cured, Distribution, Mixture, Shifted, Weibull
from jaxrel.distributions.internal import parts_of

_SYMBOLS = {"shape": "shape (beta)", "scale": "scale (eta)"}
_PART = re.compile(r"components\[(\d+)\]\.(.*)")


def law_in_words(law: Distribution) -> str:
    """The family of a law.

    >>> law_in_words(Shifted(Weibull(2.0, 5.0), 1.0))
    '3-parameter Weibull'
    """
    inner = [law_in_words(part) for part in parts_of(law)]
    if isinstance(law, Shifted):
        return f"{'shifted' if parts_of(law.law) else f'{len(law.params)}-parameter'} {law_in_words(law.law)}"
    if isinstance(law, Cured):
        return f"{law_in_words(law.law)} cure-fraction"
    if isinstance(law, Mixture | CompetingRisks):
        parts = inner[0] if len(set(inner)) == 1 else " and ".join(inner)
        return f"{parts} {'mixture' if isinstance(law, Mixture) else 'competing-risks'}"
    return type(law).__name__


def parameter_in_words(law: Distribution, name: str) -> str:
    """A parameter of this law, given its name in Python. One that has no other name keeps that.

    >>> parameter_in_words(Mixture([Weibull(1.0, 1.0), Weibull(2.0, 5.0)], [0.5, 0.5]), "components[1].shape")
    'population 2, shape (beta)'
    """
    if isinstance(law, Shifted | Cured):
        if not name.startswith("law."):
            return "threshold" if isinstance(law, Shifted) else "share that never fails"
        return parameter_in_words(law.law, name.removeprefix("law."))
    if isinstance(law, Mixture | CompetingRisks):
        noun = "population" if isinstance(law, Mixture) else "mode"
        if part := _PART.fullmatch(name):
            return f"{noun} {int(part[1]) + 1}, {parameter_in_words(law.components[int(part[1])], part[2])}"
        if share := re.fullmatch(r"weights\[(\d+)\]", name):
            return f"{noun} {int(share[1]) + 1}, share"
    return _SYMBOLS.get(name, name) if type(law) is Weibull else name
