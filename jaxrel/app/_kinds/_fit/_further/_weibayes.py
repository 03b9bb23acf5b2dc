"""What units that have not failed prove, once the shape of their law is assumed."""

import jax
import numpy as np

from jaxrel.app._errors import as_input_error
from jaxrel.app._kinds._fit import _words as words
from jaxrel.app._kinds._fit._data import Data, last_ages
from jaxrel.app._kinds._fit._estimates import Wanted, quantity_records
from jaxrel.app._kinds._fit._part import Part
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._output._output import from_rows
from jaxrel.app._output._terminal import aligned, paragraphs
from jaxrel.app._tables._options import setting
from jaxrel.inference import zero_failure_bound
from jaxrel.inference.internal import by_element, law_in_words, parameter_in_words, rounded_interval
from jaxrel.numerics.internal import lazy_jit


def is_asked(config: FitConfig) -> bool:
    """Whether the config leaves one parameter of one family to bound, and shows that a bound is wanted."""
    family, *others = config.dist
    return not others and len(family.names()) == len(config.fixed) + 1 and bool(config.fixed or config.confidence)


def advice() -> Part:
    """How to ask for the bound."""
    note = (
        "Units that have not failed still set a lower bound on life, if you assume a shape (Weibayes): give "
        f"{setting('fixed', 'shape=2')} and {setting('confidence', '0.9')}."
    )
    return Part(text=paragraphs([note]), notes=[note])


def bounds(config: FitConfig, data: Data) -> Part:
    """The law under which all units would have survived with a chance of only 1 - confidence, and its lives."""
    family, confidence = config.dist[0], config.confidence or config.level
    with as_input_error():
        law = zero_failure_bound(family.model, data.sample, confidence=confidence, fixed=config.held())
    wanted, names = Wanted.of(config)
    numbers = np.asarray(lazy_jit(Wanted.values)(wanted, law)).tolist()
    free = {name: float(x) for name, x in by_element(jax.device_get(law.params)).items() if name not in config.fixed}
    found = free | dict(zip(names, numbers, strict=True))
    labels = {name: parameter_in_words(law, name) if name in free else words.quantity_label(name) for name in found}
    sure = f"{100 * confidence:.12g}% confidence"
    heading = f"Weibayes bounds at {sure}, one-sided, for {family}{words.held(config)}"
    caution = "Lives and reliabilities are at least these, if the assumed law is right. The data cannot test it."
    lead = f"No unit has failed. Under the {law_in_words(law)} model{words.held(config)}, "
    if names:
        unit = f" {data.unit}" if data.unit else ""
        # Rounded down, as the lower end of an interval is.
        claims = [
            f"the {labels[name]}{unit} is at least {rounded_interval((1 + found[name]) / 2, found[name], np.nan)[1]}"
            if name.startswith("reliability(")
            else f"the {labels[name]} is at least {rounded_interval(1.05 * found[name], found[name], np.nan)[1]}{unit}"
            for name in words.leading_quantities(names)
        ]
        lead += f"{words.series(claims)}, with {sure}."
    else:
        lead += f"its parameter is bounded with {sure}."
    last = last_ages(data.sample).max()
    words.warn_of_extrapolation(config, last, f"{last:.6g}", "the assumed law does")
    figures = {}
    if config.plot:
        from jaxrel.app._kinds._fit._figures import weibayes_figure

        figures["probability_plot"] = weibayes_figure(config, data, law, f"Weibayes bound at {sure}")
    rows = [{"quantity": name, "bound": number, "meaning": labels[name]} for name, number in found.items()]
    table = aligned(["", "bound"], [[labels[name], number] for name, number in found.items()])
    return Part(
        {f"{family}.{name}.bound": number for name, number in found.items()},
        {"weibayes_bounds": from_rows(rows)},
        f"{paragraphs([heading])}\n{table}\n\n{paragraphs([caution])}",
        [f"{heading}.", caution],
        {"weibayes": {"confidence": confidence} | quantity_records({"bounds": found})},
        figures,
        lead,
    )
