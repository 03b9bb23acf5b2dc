"""The small inputs that the tables share. A case is a function of one number `x`, which is traced."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import (
    Exponential,
    Sample,
    inference,
    markov,
)

# JAX remembers how it converted an array, so one that both precisions use must need no conversion.
TIMES = np.array([0.2, 0.3, 0.5, 0.6, 0.7, 0.9], "float32")


def key():
    return jax.random.key(0)


def complete(x):
    return Sample.from_times(x * TIMES)


def censored(x):
    return Sample.from_times(x * TIMES, event=[1, 1, 0, 1, 1, 0])


def every_kind(**more):
    """Exact, right, left and interval rows, with counts and truncation at both ends."""
    lower, upper = [0.3, 0.4, -np.inf, 0.2], [0.3, np.inf, 0.5, 0.6]
    limits = {"entry": [0.1, 0.1, -np.inf, 0.1], "cutoff": [0.9, np.inf, 0.9, 0.9]}
    return Sample.from_intervals(lower, upper, count=[1, 2, 3, 1], **limits, **more)


def two(x):
    return [Exponential(x), Exponential(2 * x)]


def chain(x, size=3):
    moves = [(i, i + 1, x) for i in range(size - 1)] + [(i + 1, i, 2.0) for i in range(size - 1)]
    return markov.MarkovChain.from_transitions(moves, initial=0, up=range(size - 1))


def tangled_chain(x, size):
    """No order of its states makes it banded."""
    rates = {step: x * step for step in (1, 7, 43)}
    moves = [(i, (step * i + 1) % size, rate) for i in range(size) for step, rate in rates.items()]
    return markov.MarkovChain.from_transitions([move for move in moves if move[0] != move[1]], initial=0, up=range(9))


def fitted(x):
    return inference.fit(Exponential, censored(x))


def with_gradient(function):
    return jax.value_and_grad(lambda x: jnp.sum(function(x)))


def with_gradients(measures):
    return {name: with_gradient(measure) for name, measure in measures.items()}
