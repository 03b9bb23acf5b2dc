"""The chain of several independent chains: the Kronecker sum of their generators."""

import functools
import itertools
import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from jaxrel.markov._chain import MarkovChain
from jaxrel.markov._structure import Structure


def product_chain(chains: Sequence[MarkovChain], needed: int) -> MarkovChain:
    """States are tuples of the chains' states, the last varying fastest. Those with `needed` chains up are up."""
    sizes = [len(chain.states) for chain in chains]
    positions = np.arange(math.prod(sizes))
    working = np.zeros_like(positions)
    sources, targets, rates = [], [], []
    for axis, chain in enumerate(chains):
        by_state = positions.reshape(math.prod(sizes[:axis]), sizes[axis], -1).swapaxes(0, 1).reshape(sizes[axis], -1)
        working[by_state[chain._structure.is_up]] += 1
        sources.append(by_state[chain._structure.moves[0]].ravel())
        targets.append(by_state[chain._structure.moves[1]].ravel())
        rates.append(jnp.repeat(chain.rates, by_state.shape[1]))
    structure = Structure(
        tuple(itertools.product(*(chain.states for chain in chains))),
        tuple(np.concatenate(sources).tolist()),
        tuple(np.concatenate(targets).tolist()),
        tuple(np.flatnonzero(working >= needed).tolist()),
    )
    initial = functools.reduce(jnp.kron, (chain.initial for chain in chains))
    return MarkovChain(rates=jnp.concatenate(rates), initial=initial, _structure=structure)
