"""A one-to-one map from the real line onto the free parameters, with its Jacobian."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.bayes._prior import Limits
from jaxrel.inference.internal import Scale
from jaxrel.numerics.internal import ParameterSpace, PyTree, Simplex, as_float, is_traced

# Whether the lower and the upper end of a range are finite, or None if that is known only at run time.
Ends = tuple[bool | None, bool | None]


class OpenSpace(eqx.Module):
    """The inside of a `ParameterSpace`, narrowed to limits that may be traced.

    A search reaches closed ends and ties by folding the line, which would count each value twice in an integral. Here
    every range is open, and an ordered parameter ranges from the one before it.
    """

    layout: ParameterSpace = eqx.field(static=True)
    lower: tuple[jax.Array, ...]  # one for each slot; of a pair of shares, for the first
    upper: tuple[jax.Array, ...]
    ends: tuple[Ends, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, layout: ParameterSpace, limits: Limits) -> "OpenSpace":
        """`layout`, with each named parameter also kept between two limits."""
        slots = layout.slots
        lows: list[list[ArrayLike]] = [[slot.constraint.lower] for slot in slots]
        highs: list[list[ArrayLike]] = [[slot.constraint.upper] for slot in slots]
        for index, slot in enumerate(slots):
            lows[index] += [low for name, low, _ in limits if name in slot.names]
            highs[index] += [high for name, _, high in limits if name in slot.names]
            while (before := slot.after) is not None:  # a parameter must leave room for those that follow it
                highs[before] += highs[index]
                slot = slots[before]
        lower = [functools.reduce((jnp if is_traced(each) else np).maximum, each) for each in lows]
        upper = [functools.reduce((jnp if is_traced(each) else np).minimum, each) for each in highs]
        ends = []
        for slot, low, high, below, above in zip(slots, lower, upper, lows, highs, strict=True):
            if not is_traced(low, high) and not np.less(low, high).all():
                raise ValueError(
                    f"no value of {slot.names[0]} is possible: its range, its prior, its order and the data need it "
                    f"to be above {low} and below {high}"
                )
            ends.append((slot.after is not None or _any_finite(below), _any_finite(above)))
        return cls(layout, tuple(map(as_float, lower)), tuple(map(as_float, upper)), tuple(ends))

    @property
    def size(self) -> int:
        return self.layout.size

    @property
    def logarithmic(self) -> np.ndarray:
        """Which coordinates are logarithms or log odds, and so have no unit."""
        return np.repeat([ends != (False, False) for ends in self.ends], [slot.size for slot in self.layout.slots])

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
            return _between(own, lower, upper, self.ends[index])

        values, slopes = zip(*map(mapped, range(len(slots))), strict=True)
        return list(values), sum(map(jnp.sum, slopes), as_float(0.0))

    def to_real(self, model: PyTree) -> jax.Array:
        """The vector of a model. The coordinate of a value outside its range is not finite."""
        slots, leaves, parts = self.layout.slots, jax.tree.leaves(model), []
        for slot, lower, upper in zip(slots, self.lower, self.upper, strict=True):
            value = as_float(leaves[slot.leaves[0]])
            if slot.after is not None:
                lower = jnp.maximum(lower, leaves[slots[slot.after].leaves[0]])
            if not isinstance(slot.constraint, Simplex):
                parts.append(Scale(lower, upper).to_line(value))
            elif slot.shape[-1] == 2:
                parts.append(Scale(lower, upper).to_line(value[..., 0]))
            else:
                parts.append(slot.constraint.to_real(value))
        return jnp.concatenate([part.ravel() for part in parts])


def _any_finite(limits: list[ArrayLike]) -> bool | None:
    known = [np.isfinite(limit) for limit in limits if not is_traced(limit)]
    if any(map(np.all, known)):
        return True
    return None if len(known) < len(limits) or any(map(np.any, known)) else False


def _between(x: jax.Array, lower: jax.Array, upper: jax.Array, ends: Ends) -> tuple[jax.Array, jax.Array]:
    """A rising map onto (lower, upper), and the log of its slope."""
    if None in ends:
        side = ends.index(None)
        finite = jnp.isfinite((lower, upper)[side])
        # The branch that is not taken gets harmless numbers, so that it cannot spoil a gradient.
        stand_in = jnp.nan_to_num((upper - 1, lower + 1)[side], posinf=0.0, neginf=0.0)
        safe = (jnp.where(finite, lower, stand_in), upper) if side == 0 else (lower, jnp.where(finite, upper, stand_in))
        closed, open_ = ((known, ends[1]) if side == 0 else (ends[0], known) for known in (True, False))
        one, other = (
            _between(jnp.where(finite, x, 0.0), *safe, closed),
            _between(jnp.where(finite, 0.0, x), *safe, open_),
        )
        return jnp.where(finite, one[0], other[0]), jnp.where(finite, one[1], other[1])
    if all(ends):
        # Measured from the nearer end, a value keeps its distance from that end to full precision.
        size = jnp.where(x < 0, -x, x)
        odds = jnp.exp(-size)
        gap = (upper - lower) * odds / (1 + odds)
        return jnp.where(x < 0, lower + gap, upper - gap), jnp.log(upper - lower) - size - 2 * jnp.log1p(odds)
    if ends[0]:
        return lower + jnp.exp(x), x
    return (upper - jnp.exp(-x), -x) if ends[1] else (x, jnp.zeros_like(x))


def _shares(x: jax.Array, lower: jax.Array, upper: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Shares that sum to 1, and terms that sum to the log Jacobian of all but the last."""
    if x.shape[-1] == 1:
        first, log_slope = _between(x, lower, upper, (True, True))
        return jnp.concatenate([first, _between(-x, 1 - upper, 1 - lower, (True, True))[0]], axis=-1), log_slope
    log_shares = jax.nn.log_softmax(jnp.concatenate([x, jnp.zeros_like(x[..., :1])], axis=-1))
    return jnp.exp(log_shares), log_shares
