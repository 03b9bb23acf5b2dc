"""The tables and settings of a run as a report shows them: in words, with the digits that their intervals support."""

import math
import re
from collections.abc import Callable, Sequence

from jaxrel.app._output._output import display
from jaxrel.inference.internal import rounded, rounded_interval

_WORDS = {
    "value": "estimate",
    "stderr": "std. error",
    "loglik": "log-likelihood",
    "chi_square": "chi-square",
    "p_value": "p-value",
    "df": "degrees of freedom",
    "converged": "has an estimate",
    "dist": "family",
    "params": "parameters",
    "b_lives": "B-lives",
    "monte_carlo": "Monte Carlo",
    "kaplan_meier": "Kaplan-Meier",
    "weibayes": "Weibayes",
    "schoenfeld": "Schoenfeld",
    "aicc": "AICc",
    **{name: name.upper() for name in ("aic", "bic", "mttf", "mtbf", "mttr", "rmse", "mse")},
}
_SETTINGS = {
    "dist": "families",
    "by": "groups by",
    "cause": "failure modes in",
    "fixed": "parameters held",
    "level": "two-sided confidence",
    "confidence": "one-sided confidence",
    "use": "conditions of use",
    "as_of": "records end on",
    "bootstrap": "bootstrap refits",
    "quantities.reliability": "reliability at",
    "quantities.b_lives": "B-lives, in percent failed",
    "quantities.mean": "mean life",
}
_KNOWN = re.compile(rf"(?<![^\W_])({'|'.join(sorted(_WORDS, key=len, reverse=True))})(?![^\W_])")
_KEY = re.compile(r"[a-z]\w*|B[\d.]+\w*", re.ASCII)
_LONG_NUMBER = re.compile(r"(?<= )-?\d+\.\d+(e[-+]\d+)?(?=,|$)")
_NAMING = ("quantity", "measure")  # columns whose cells are keys
_FORMATS: dict[str, Callable[[float], str]] = {
    **dict.fromkeys(("loglik", "aic", "aicc", "bic", "difference", "chi_square"), "{:,.2f}".format),
    **dict.fromkeys(("total_aic", "total_aicc", "total_bic"), "{:,.2f}".format),
    "weight": "{:.1%}".format,
    "p_value": lambda p: "< 0.0001" if p < 1e-4 else rounded(p, digits=2),
    **dict.fromkeys(("observed", "expected", "from", "to", "by_likelihood", "bound", "age"), rounded),
}


def in_words(key: str) -> str:
    """A key of jaxrel's as a reader would say it. Any other text stays as it is.

    >>> [in_words(key) for key in ("mttf_stderr", "B10_lower", "failure_frequency", "reliability(50)", "P(both_up)")]
    ['MTTF std. error', 'B10 lower', 'failure frequency', 'reliability at 50', 'P(both_up)']
    """
    if call := re.fullmatch(r"([a-z_]+)\(([-+.\de]+)\)(_\w+)?", key):
        return f"{in_words(call[1])} at {call[2]} {in_words((call[3] or '')[1:])}".rstrip()
    return _KNOWN.sub(lambda word: _WORDS[word[0]], key).replace("_", " ") if _KEY.fullmatch(key) else key


def heading(key: str) -> str:
    """The name of a table or a figure."""
    words = in_words(key).replace("_", " ")
    return words[:1].upper() + words[1:]


def setting_in_words(path: str) -> str:
    """A key of a config. What lies below its first part may be the user's own name."""
    first, *rest = path.split(".", 1)
    return _SETTINGS.get(path) or ", ".join([_SETTINGS.get(first) or in_words(first), *rest])


def for_reading(columns: dict[str, Sequence[object]]) -> dict[str, list[str]]:
    """The cells of results as text, by key. A column `meaning` takes the place of the keys that it explains."""
    texts = {name: list(map(display, cells)) for name, cells in columns.items()}
    for name, cells in columns.items():
        if name in _NAMING:
            texts[name] = texts.pop("meaning") if "meaning" in texts else list(map(in_words, texts[name]))
        elif name == "parameters":
            texts[name] = [_LONG_NUMBER.sub(lambda number: rounded(float(number[0])), text) for text in texts[name]]
        elif name == "converged":
            texts[name] = ["yes" if cell else "no" for cell in cells]
        elif write := _FORMATS.get(name, _two_digits if name.endswith("stderr") else None):
            texts[name] = [write(x) if isinstance(x, float) and math.isfinite(x) else display(x) for x in cells]
    for name in columns:
        if (ends := _ends_of(name, columns)) is None:
            continue
        for row, numbers in enumerate(zip(*(columns[one] for one in ends), strict=True)):
            if all(isinstance(x, float) for x in numbers):
                for one, text in zip(ends, rounded_interval(*numbers), strict=True):  # type: ignore[arg-type]
                    if (
                        one != ends[0] or name == "lower" or one == _estimate_of(name)
                    ):  # not again for a second interval
                        texts[one][row] = text
    return texts


def _two_digits(error: float) -> str:
    return rounded(error, digits=2)


def _estimate_of(lower: str) -> str:
    return lower[: -len("lower")].rstrip("_. ") or "value"


def _ends_of(name: str, columns: dict[str, Sequence[object]]) -> tuple[str, str, str] | None:
    """If this column holds lower limits: the columns of their estimates, of them, and of the upper limits."""
    upper = name.removesuffix("lower") + "upper"
    if not name.endswith("lower") or upper not in columns:
        return None
    estimate = next((one for one in (_estimate_of(name), "value", "estimate") if one in columns), None)
    return None if estimate is None else (estimate, name, upper)
