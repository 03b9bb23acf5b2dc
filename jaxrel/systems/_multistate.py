"""Components and systems with several levels of performance."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import check_is_law
from jaxrel.numerics.internal import Numbers, as_float, epsilon, is_traced

if TYPE_CHECKING:
    from jaxrel.markov import StateModel

MOST_STATES = 1_000_000
# Levels that differ by less than this share are one, so that 0.1 + 0.7 meets a demand of 0.8.
_SAME = 1e-12
_RULES: dict[str, np.ufunc] = {"min": np.minimum, "max": np.maximum, "sum": np.add}


class Multistate(eqx.Module):
    """The law of a performance, such as a flow or a power, that takes one of several `levels`.

    Every result is a sum of products of the probabilities, so it is exact, keeps its relative accuracy and is
    differentiable in them.

    Args:
        levels: Plain numbers. They are kept in rising order, with equal ones merged.
        probabilities: The chance of each level, along the last axis. Other axes, such as time, are carried along. The
            field of this name follows the kept order of the levels.

    >>> pump = Multistate([0, 50, 100], [0.1, 0.2, 0.7])
    >>> round(float(Multistate.combine("sum", pump, pump).meets(150)), 9)
    0.77
    """

    levels: tuple[float, ...] = eqx.field(static=True)
    probabilities: jax.Array

    def __init__(self, levels: Sequence[float] | np.ndarray, probabilities: Numbers) -> None:
        if is_traced(levels):
            raise TypeError("the levels of a Multistate are plain numbers: only its probabilities can be traced")
        values, chances = np.asarray(levels, float), as_float(probabilities)
        if values.ndim != 1 or not values.size or not np.isfinite(values).all():
            raise ValueError(f"the levels of a Multistate must be a list of finite numbers, not {levels!r}")
        if chances.shape[-1:] != values.shape:
            raise ValueError(f"{values.size} levels need as many probabilities on the last axis, not {chances.shape}")
        valid = (chances >= 0).all(axis=-1) & (jnp.abs(chances.sum(axis=-1) - 1) < math.sqrt(epsilon()))
        if not is_traced(valid) and not np.all(valid):
            raise ValueError("the probabilities of a Multistate must be at least 0 and sum to 1")
        order = np.argsort(values)
        rising = values[order]
        new = np.append(True, np.diff(rising) > _SAME * np.abs(rising[1:]))
        slots = (np.cumsum(new) - 1)[np.argsort(order)].astype(np.int32)
        self.levels = tuple(rising[new].tolist())
        merged = jnp.zeros((*chances.shape[:-1], len(self.levels)), chances.dtype).at[..., slots].add(chances)
        self.probabilities = jnp.where(valid[..., None], merged, jnp.nan)

    def __hash__(self) -> int:
        return id(self)

    @classmethod
    def from_law(cls, law: Distribution, t: Numbers, *, working: float = 1.0, failed: float = 0.0) -> "Multistate":
        """A unit at age t, which performs at `working` for its life and at `failed` after it."""
        check_is_law("Multistate.from_law", law)
        return cls([failed, working], jnp.stack([law.cdf(t := as_float(t)), law.sf(t)], axis=-1))

    @classmethod
    def from_state_model(
        cls, model: "StateModel", levels: Sequence[float] | dict[Any, float], t: Numbers | None = None
    ) -> "Multistate":
        """A state model at time t, or in the long run, with a level for each state: by name or in their order."""
        if isinstance(levels, dict):
            for name in (*levels, *model.states):
                if name not in model.states:
                    raise ValueError(f"the model has no state {name!r}: its states are {list(model.states)}")
                if name not in levels:
                    raise ValueError(f"the state {name!r} has no level")
            levels = [levels[name] for name in model.states]
        return cls(levels, model.probabilities() if t is None else model.probabilities(t))

    @classmethod
    def combine(cls, rule: str | Callable[..., float], *parts: "Multistate") -> "Multistate":
        """The performance of independent parts under "min", "max", "sum" or a monotone function of their levels.

        The named rules add one part at a time and merge equal levels, so their cost follows the number of levels and
        not that of states. A function is called with one plain number for each part, for up to a million states.
        A part that is passed twice stands for two independent copies: for a component that two branches share, write
        the system as one function.
        """
        if not parts or not all(isinstance(part, Multistate) for part in parts):
            raise TypeError('combine takes a rule and then Multistate parts, as in combine("sum", first, second)')
        if callable(rule):
            return _by_function(rule, parts)
        if rule not in _RULES:
            raise ValueError(f"the rule must be 'min', 'max', 'sum' or a function, not {rule!r}")

        def pair(first: Multistate, second: Multistate) -> Multistate:
            _check_size((first, second))
            return cls(_RULES[rule].outer(first.levels, second.levels).ravel(), _joint((first, second)))

        return functools.reduce(pair, parts)

    def _short(self, demand: Numbers) -> tuple[jax.Array, jax.Array]:
        """How far each level is below the demand, and 1 where it is below and 0 where not."""
        demand = as_float(demand)[..., None]
        gap = demand - as_float(self.levels)
        short = gap > max(_SAME, 4 * epsilon()) * np.abs(self.levels)
        return jnp.where(short, gap, 0.0), jnp.where(jnp.isnan(demand), jnp.nan, as_float(short))

    def meets(self, demand: Numbers) -> jax.Array:
        """P(performance >= demand). The demand broadcasts against the leading axes."""
        return jnp.sum(self.probabilities * (1 - self._short(demand)[1]), axis=-1)

    def falls_short(self, demand: Numbers) -> jax.Array:
        """P(performance < demand), summed directly."""
        return jnp.sum(self.probabilities * self._short(demand)[1], axis=-1)

    def shortfall(self, demand: Numbers) -> jax.Array:
        """E max(demand - performance, 0): the expected demand that is not met."""
        gap, short = self._short(demand)
        return jnp.sum(self.probabilities * gap * short, axis=-1)

    def mean(self) -> jax.Array:
        """The expected performance."""
        return jnp.sum(self.probabilities * as_float(self.levels), axis=-1)


def _check_size(parts: Sequence[Multistate]) -> None:
    if (count := math.prod(len(part.levels) for part in parts)) > MOST_STATES:
        raise ValueError(
            f"this step combines {count:,} states and {MOST_STATES:,} is the limit: combine in stages, or round the "
            "levels so that more of them merge"
        )


def _joint(parts: Sequence[Multistate]) -> jax.Array:
    def outer(first: jax.Array, second: jax.Array) -> jax.Array:
        product = first[..., :, None] * second[..., None, :]
        return product.reshape(*product.shape[:-2], math.prod(product.shape[-2:]))

    return functools.reduce(outer, (part.probabilities for part in parts))


def _by_function(rule: Callable[..., float], parts: Sequence[Multistate]) -> Multistate:
    _check_size(parts)
    with jax.ensure_compile_time_eval():
        levels = np.array([float(rule(*state)) for state in itertools.product(*(part.levels for part in parts))])
    table = levels.reshape([len(part.levels) for part in parts])
    for axis in range(len(parts)):
        if len(falls := np.argwhere(np.diff(table, axis=axis) < -_SAME * np.abs(np.delete(table, 0, axis)))):
            state = tuple(part.levels[index] for part, index in zip(parts, falls[0], strict=True))
            raise ValueError(f"the rule is not monotone: from the levels {state} it falls when part {axis + 1} rises")
    return Multistate(levels, _joint(parts))
