"""Where searches begin: a family's own guess from the data, or the best of many trial points."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp

from jaxrel.data import Sample
from jaxrel.distributions._base import Distribution, Lifetimes
from jaxrel.inference._likelihood import Likelihood
from jaxrel.inference._problem import Problem
from jaxrel.inference._search import Loss
from jaxrel.numerics import batch
from jaxrel.numerics._constraints import Simplex
from jaxrel.numerics._parameters import ParameterSpace

_TRIALS_FOR_A_FAMILY = 512
_TRIALS_FOR_A_START = 8
_POWERS_OF_TIME = (0.0, 0.0, 0.0, 0.0, 1.0, 1.0, -1.0, -1.0, -0.5, -2.0, 2.0, -3.0)  # the units a parameter may have


def placeholder(family: type[Distribution]) -> Distribution:
    """A member of the family, for its structure."""
    values = {}
    for field in dataclasses.fields(family):
        constraint = field.metadata.get("constraint")
        if constraint and not isinstance(constraint, Simplex):
            lower, upper = constraint.lower, constraint.upper
            inside = (1.0, lower + 1, upper - 1, (lower + upper) / 2)
            values[field.name] = next(value for value in inside if lower < value < upper)
        elif field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING:
            raise TypeError(
                f"{family.__name__} cannot be fitted from its class alone, since {field.name} is not a number declared "
                f"with positive(), real() or bounded(): pass an instance to start from"
            )
    return family(**values)


def lifetimes(sample: Sample) -> Lifetimes:
    """One representative time for each row."""
    lower, upper = sample.lower, sample.upper
    time = lower
    if sample.kinds & {"left", "interval"}:
        middle = jnp.where(lower > 0, jnp.sqrt(jnp.abs(lower)) * jnp.sqrt(jnp.abs(upper)), (lower + upper) / 2)
        middle = jnp.where(jnp.isneginf(lower), upper - jnp.abs(upper) / 2, middle)
        time = jnp.where((lower < upper) & (upper < jnp.inf), middle, lower)
    usable = jnp.isfinite(time) & (sample.count > 0)
    entry = jnp.where(usable, sample.entry, -jnp.inf) if "entry" in sample.optional else None
    return Lifetimes(jnp.where(usable, time, 1.0), jnp.where(usable, sample.count, 0.0), upper < jnp.inf, entry)


def has_guess(family: type[Distribution]) -> bool:
    return family._defines("_guess")


def guess(template: Distribution, sample: Sample, key: jax.Array) -> Any:
    """A member of the template's family that is plausible for the sample."""
    data = lifetimes(sample)
    if has_guess(type(template)):
        return type(template)._guess(data)
    weight = jnp.where(data.time != 0, data.weight, 0.0)
    log_time = jnp.sum(weight * jnp.log(jnp.where(weight > 0, jnp.abs(data.time), 1.0))) / weight.sum()

    space = ParameterSpace.of(template)
    shape = (_TRIALS_FOR_A_FAMILY, space.size)
    keys = jax.random.split(key, 4)
    unit = jax.random.choice(keys[0], jnp.array(_POWERS_OF_TIME), shape) * log_time
    noise = jax.random.normal(keys[1], shape) * jax.random.choice(keys[2], jnp.array([0.5, 1.5, 3.0]), shape)
    # A parameter on the whole line may be a logarithm, or a plain quantity.
    real = jnp.where(jax.random.bernoulli(keys[3], 0.5, shape), unit + noise, jnp.exp(unit) * (1 + noise / 2))
    trials = jnp.where(space.logarithmic, unit + noise, jnp.where(space.folded, jnp.exp((unit + noise) / 2), real))
    problem = Problem(Likelihood(sample), template, space)
    return problem.model(_best_of_groups(problem.search_loss(), trials[None])[0])


def spread_starts(problem: Problem, start: jax.Array, count: int, key: jax.Array, *, improve: bool) -> jax.Array:
    """`count` starts around `start`. The first is `start` itself, or with `improve` a better point near it."""
    if count == 1 and not improve:
        return start[None]
    trials = _TRIALS_FOR_A_START * (4 if count == 1 else 1)
    unit = jnp.where(problem.space.logarithmic | (start == 0), 1.0, jnp.abs(start) / 2)
    reach = jnp.geomspace(0.02, 4.0, trials)[:, None] if count == 1 else jnp.geomspace(0.3, 2.5, count)[:, None, None]
    cloud = start + unit * reach * jax.random.normal(key, (count, trials, len(start)))
    chosen = _best_of_groups(problem.search_loss(), cloud.at[0, 0].set(start))
    return chosen if improve else chosen.at[0].set(start)


def _best_of_groups(loss: Loss, trials: jax.Array) -> jax.Array:
    values = batch(loss)(trials.reshape(math.prod(trials.shape[:2]), -1)).reshape(trials.shape[:2])
    best = jnp.argmin(jnp.where(jnp.isfinite(values), values, jnp.inf), axis=1)
    return trials[jnp.arange(len(trials)), best]
