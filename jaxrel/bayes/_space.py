"""A one-to-one map from the real line onto the free parameters, with its Jacobian."""

import functools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics._constraints import Simplex
from jaxrel.numerics._logspace import log1pexp, sigmoid
from jaxrel.numerics._parameters import ParameterSpace
from jaxrel.numerics._precision import as_float, is_traced


class OpenSpace(eqx.Module):
    """The inside of a `ParameterSpace`, narrowed to limits that may be traced.

    A search reaches closed ends and ties by folding the line, which would count each value twice in an integral. Here
    every range is open, and an ordered parameter ranges from the one before it.
    """

    layout: ParameterSpace = eqx.field(static=True)
    lower: tuple[jax.Array, ...]  # one for each slot; of a pair of shares, for the first
    upper: tuple[jax.Array, ...]
    limited: tuple[bool, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, layout: ParameterSpace, limits: list[tuple[str, Any, Any]]) -> "OpenSpace":
        """`layout`, with each named parameter also kept between two limits."""
        lower: list[Any] = [slot.constraint.lower for slot in layout.slots]
        upper: list[Any] = [slot.constraint.upper for slot in layout.slots]
        for index, slot in enumerate(layout.slots):
            for low, high in (ends for name, *ends in limits if name in slot.names):
                lower[index] = (jnp if is_traced(lower[index], low) else np).maximum(lower[index], low)
                upper[index] = (jnp if is_traced(upper[index], high) else np).minimum(upper[index], high)
        # A parameter must leave room for those that follow it.
        for index, slot in enumerate(layout.slots):
            while (before := slot.after) is not None:
                upper[before] = (jnp if is_traced(upper) else np).minimum(upper[before], upper[index])
                slot = layout.slots[before]
        limited = []
        for slot, low, high in zip(layout.slots, lower, upper, strict=True):
            if not is_traced(low, high) and not np.all(low < high):
                raise ValueError(
                    f"no value of {slot.names[0]} is possible: its range, its prior, its order and the data need it "
                    f"to be above {low} and below {high}"
                )
            has_end = is_traced(low, high) or bool(np.any(np.isfinite(low) | np.isfinite(high)))
            limited.append(has_end or slot.after is not None)
        return cls(layout, tuple(map(as_float, lower)), tuple(map(as_float, upper)), tuple(limited))

    @property
    def size(self) -> int:
        return self.layout.size

    @property
    def logarithmic(self) -> np.ndarray:
        """Which coordinates are logarithms or log odds, and so have no unit."""
        return np.repeat(self.limited, [slot.size for slot in self.layout.slots])

    def from_real(self, x: jax.Array) -> tuple[list[jax.Array], jax.Array]:
        """The value of each slot, and log |d values / dx|."""
        slots = self.layout.slots
        parts = jnp.split(x, np.cumsum([slot.size for slot in slots])[:-1])

        @functools.cache
        def mapped(index: int) -> tuple[jax.Array, jax.Array]:
            slot, lower, upper = slots[index], self.lower[index], self.upper[index]
            own = parts[index].reshape(slot.constraint.free_shape(slot.shape))
            if isinstance(slot.constraint, Simplex):
                return _shares(own, lower, upper)
            if slot.after is not None:
                lower = jnp.maximum(lower, mapped(slot.after)[0])
            return _between(own, lower, upper) if self.limited[index] else (own, jnp.zeros_like(own))

        values, slopes = zip(*map(mapped, range(len(slots))), strict=True)
        return list(values), sum(map(jnp.sum, slopes), as_float(0.0))

    def to_real(self, model: Any) -> jax.Array:
        """The vector of a model. The coordinate of a value outside its range is not finite."""
        slots, leaves, parts = self.layout.slots, jax.tree.leaves(model), []
        for slot, lower, upper in zip(slots, self.lower, self.upper, strict=True):
            value = as_float(leaves[slot.leaves[0]])
            if slot.after is not None:
                lower = jnp.maximum(lower, leaves[slots[slot.after].leaves[0]])
            if not isinstance(slot.constraint, Simplex):
                parts.append(_on_line(value, lower, upper))
            elif slot.shape[-1] == 2:
                parts.append(_on_line(value[..., 0], lower, upper))
            else:
                parts.append(slot.constraint.to_real(value))
        return jnp.concatenate([part.ravel() for part in parts])


def _between(x: jax.Array, lower: jax.Array, upper: jax.Array) -> tuple[jax.Array, jax.Array]:
    """A rising map onto (lower, upper), either of which may be infinite, and the log of its slope."""
    has_lower, has_upper = lower > -math.inf, upper < math.inf
    both = has_lower & has_upper
    lower, upper = jnp.where(has_lower, lower, 0.0), jnp.where(has_upper, upper, 0.0)
    width = jnp.where(both, upper - lower, 1.0)
    inside = jnp.where(x < 0, lower + width * sigmoid(x), upper - width * sigmoid(-x))
    log_gap = jnp.where(has_lower == has_upper, 0.0, jnp.where(has_lower, x, -x))
    beyond = jnp.where(has_lower, lower + jnp.exp(log_gap), jnp.where(has_upper, upper - jnp.exp(log_gap), x))
    return jnp.where(both, inside, beyond), jnp.where(both, jnp.log(width) - log1pexp(x) - log1pexp(-x), log_gap)


def _on_line(value: jax.Array, lower: jax.Array, upper: jax.Array) -> jax.Array:
    has_lower, has_upper = lower > -math.inf, upper < math.inf
    above, below = jnp.where(has_lower, value - lower, 1.0), jnp.where(has_upper, upper - value, 1.0)
    return jnp.where(has_lower | has_upper, jnp.log(above) - jnp.log(below), value)


def _shares(x: jax.Array, lower: jax.Array, upper: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Shares that sum to 1, and terms that sum to the log Jacobian of all but the last."""
    if x.shape[-1] == 1:
        first, log_slope = _between(x, lower, upper)
        return jnp.concatenate([first, _between(-x, 1 - upper, 1 - lower)[0]], axis=-1), log_slope
    log_shares = jax.nn.log_softmax(jnp.concatenate([x, jnp.zeros_like(x[..., :1])], axis=-1))
    return jnp.exp(log_shares), log_shares
