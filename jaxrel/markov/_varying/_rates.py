"""Rates as functions of time: one for each transition, from numbers, functions and hazards, or a generator."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import atoms_of
from jaxrel.markov._inputs import nan_unless, scalars, sum_tolerance
from jaxrel.markov._structure import Row
from jaxrel.numerics.internal import Numbers, as_float, is_traced

OfTime = Callable[[jax.Array], Numbers]


def first_reading() -> float:
    """The time at which rates are read for time 0: far enough from 0 for an infinite hazard to have finite slopes."""
    return float(jnp.finfo(jnp.result_type(float)).tiny) ** 0.25


def as_pytree(function: OfTime) -> OfTime:
    """The function as a pytree of arrays, so that a model that holds it can pass through `jit` and `vmap`."""
    return function if isinstance(function, eqx.Module | jax.tree_util.Partial) else jax.tree_util.Partial(function)


def shape_of(function: OfTime, name: str) -> tuple[int, ...]:
    try:
        return jax.eval_shape(lambda t: as_float(function(t)), as_float(1)).shape
    except jax.errors.JAXTypeError as error:
        raise TypeError(f"{name} must be written with jax.numpy, and jnp.where in place of if") from error


class TransitionRates(eqx.Module):
    """The rates that were given as numbers, and the laws and functions that fill the other `places`."""

    numbers: jax.Array
    varying: tuple[Distribution | OfTime, ...]
    places: tuple[int, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, rates: Row, describe: Callable[[int], str]) -> "TransitionRates":
        varying: dict[int, Distribution | OfTime] = {}
        for place, rate in enumerate(rates):
            if isinstance(rate, Distribution):
                atoms = atoms_of(rate)
                if not is_traced(atoms) and np.isfinite(atoms).any():
                    raise ValueError(
                        f"{describe(place)} is a law with a point mass, which has no hazard: use SemiMarkov"
                    )
                varying[place] = rate
            elif callable(rate):
                if shape := shape_of(rate, describe(place)):
                    raise ValueError(f"{describe(place)} must be one number at each time, got shape {shape}")
                varying[place] = as_pytree(rate)
        numbers = scalars([0.0 if place in varying else rate for place, rate in enumerate(rates)], describe)
        return cls(numbers, tuple(varying.values()), tuple(varying))

    def __call__(self, t: jax.Array) -> jax.Array:
        values = [_hazard(rate, t) if isinstance(rate, Distribution) else as_float(rate(t)) for rate in self.varying]
        return self.numbers.at[np.array(self.places, int)].set(as_float(values))

    def onsets(self) -> list[jax.Array]:
        """The times after 0 at which a hazard may switch on."""
        starts = [law.support()[0] for law in self.varying if isinstance(law, Distribution)]
        return [jnp.maximum(as_float(start), 0) for start in starts if is_traced(start) or np.greater(start, 0)]


def _hazard(law: Distribution, t: jax.Array) -> jax.Array:
    return law.hazard(t) * nan_unless(~jnp.isfinite(as_float(atoms_of(law))).any())


class GeneratorRates(eqx.Module):
    """The entries of Q(t) off its diagonal, row by row. A row that does not sum to 0 gives NaN."""

    generator: OfTime

    def __call__(self, t: jax.Array) -> jax.Array:
        matrix = as_float(self.generator(t))
        balanced = jnp.abs(matrix.sum(1)) <= sum_tolerance() * jnp.abs(matrix).sum(1)
        return (matrix * nan_unless(balanced)[:, None])[np.nonzero(1 - np.eye(len(matrix)))]

    def onsets(self) -> list[jax.Array]:
        return []
