"""A chain's rates as named positive parameters."""

from collections import OrderedDict

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.markov._chain import MarkovChain
from jaxrel.numerics.internal import Constraint, check_range


class FreeRates(eqx.Module):
    """A start for `maximize` in which each rate of a chain is a positive parameter, named `rates.source->target`.

    Those names serve in `fixed`, `shared` and `bounds`. A move that the data never call for has its maximum at a rate
    of 0, which the fit reports as a failure to converge: remove the move, or fix its rate.

    Args:
        chain: Its rates, all above 0, are the start. Each pair of states may have one transition.

    Attributes:
        rates: By the name `source->target`.

    >>> unit = MarkovChain.from_transitions([("up", "down", 0.1), ("down", "up", 2.0)], initial="up", up=["up"])
    >>> list(FreeRates(unit).rates)
    ['up->down', 'down->up']
    """

    rates: dict[str, jax.Array] = eqx.field(metadata={"constraint": Constraint(0.0)})
    _template: MarkovChain = eqx.field(metadata={"constraint": None}, repr=False)

    def __init__(self, chain: MarkovChain) -> None:
        # JAX sorts the keys of a plain dict, and the order here is that of the chain's transitions.
        self.rates, self._template = OrderedDict(), chain
        for source, target, rate in zip(*chain._structure.moves, chain.rates, strict=True):
            name = f"{chain.states[source]}->{chain.states[target]}"
            if name in self.rates:
                raise ValueError(f"the transition {name} is listed twice, and data can tell only the sum: merge them")
            check_range(f"the starting rate of {name}", rate, Constraint(0.0))
            self.rates[name] = rate

    @property
    def chain(self) -> MarkovChain:
        """The chain with these rates."""
        return eqx.tree_at(lambda chain: chain.rates, self._template, jnp.stack(list(self.rates.values()), axis=-1))

    def _sped_up(self, factor: jax.Array) -> "FreeRates":
        """The same with every rate multiplied, by which `maximize` finds the unit of time."""
        return eqx.tree_at(lambda free: free.rates, self, jax.tree.map(lambda rate: rate * factor, self.rates))
