"""The rates of a chain as a model to fit."""

from collections import OrderedDict
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from jaxrel.distributions.internal import short_text
from jaxrel.inference import Status
from jaxrel.inference.internal import Rates, sped_up
from jaxrel.markov._chain import MarkovChain
from jaxrel.markov._data._event_log import EventLog
from jaxrel.markov._data._evidence import rough_rates
from jaxrel.markov._data._panel import Panel
from jaxrel.markov._data._records import PanelOrEventLog, structure_of
from jaxrel.numerics.internal import Constraint, as_float, check_range, replaced


class FreeRates(Rates):
    """A model for an `EventLog` or a `Panel`, in which each rate of a chain is a positive parameter.

    `fit`, `fit_many`, intervals, posteriors and studies take it as they take a law, and covariates in the data are
    ignored. Parameters are named `rates.source->target`, as `fixed`, `shared` and `bounds` need. A transition that the
    data never call for has its maximum at a rate of 0, which a fit reports as a failure to converge: remove the
    transition, or fix its rate.

    Args:
        chain: Its rates must be above 0. A fit starts from the likelier of them and of rough rates from the data. Each
            pair of states may have one transition.

    Attributes:
        rates: By the name `source->target`.

    >>> unit = MarkovChain.from_transitions([("up", "down", 0.1), ("down", "up", 2.0)], initial="up", up=["up"])
    >>> list(FreeRates(unit).rates)
    ['up->down', 'down->up']
    """

    rates: dict[str, jax.Array] = eqx.field(metadata={"constraint": Constraint(0.0)})
    _template: MarkovChain = eqx.field(metadata={"constraint": None}, repr=False)
    data_type = PanelOrEventLog

    def __init__(self, chain: MarkovChain) -> None:
        # JAX sorts the keys of a plain dict, and the order here is that of the chain's transitions.
        self.rates, self._template = OrderedDict(), chain
        for source, target, rate in zip(*structure_of(chain).ends, chain.rates, strict=True):
            name = f"{chain.states[source]}->{chain.states[target]}"
            if name in self.rates:
                raise ValueError(f"the transition {name} is listed twice, and data can tell only the sum: merge them")
            check_range(f"the starting rate of {name}", rate, Constraint(0.0))
            self.rates[name] = rate

    def __repr__(self) -> str:
        return f"FreeRates({', '.join(f'{name}={short_text(rate)}' for name, rate in self.rates.items())})"

    @property
    def chain(self) -> MarkovChain:
        """The chain with these rates."""
        return replaced(self._template, rates=jnp.stack(list(self.rates.values()), axis=-1))

    def log_likelihood(self, data: Panel | EventLog) -> jax.Array:
        return data.log_likelihood(self.chain)

    def row_log_likelihood(self, data: Panel | EventLog) -> jax.Array:
        return data.with_count(jnp.ones_like(data.count)).log_likelihood(self.chain, pointwise=True)

    def initial_guess(self, data: Panel | EventLog) -> Self:
        rough = rough_rates(data, self._template.structure)
        guess = replaced(self, rates=OrderedDict(zip(self.rates, rough, strict=True)))
        # Inspections miss the transitions that are undone before the next.
        factors = as_float([1, 2, 4])
        values = lax.map(lambda factor: data.log_likelihood(sped_up(guess, factor).chain), factors)
        return sped_up(guess, factors[values.argmax()])

    def data_faults(self, data: PanelOrEventLog) -> dict[Status, tuple[jax.Array, bool]]:
        return {Status.INVALID_DATA: (~(data.count >= 0).all() | (data.units == 0), True)}
