"""Non-negative numbers with an exponent of their own, which neither overflow nor underflow.

Scaling by a power of two is exact, so they round as floats do. Logarithms would lose a digit for each digit of the
exponent, and have no derivative at 0.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxrel.numerics.internal import ratio


class Scaled(NamedTuple):
    """The numbers `value` * 2**`power`.

    The power is chosen to keep `guide` near 1. That is the result of the same arithmetic on other inputs, usually equal
    ones. An input of 0 that has a derivative needs a guide above 0, to give that derivative a scale.
    """

    value: jax.Array
    guide: jax.Array
    power: jax.Array

    @classmethod
    def of(cls, value: jax.Array, guide: jax.Array) -> "Scaled":
        return _normalised(value, lax.stop_gradient(guide), jnp.zeros(value.shape, _integer(value.dtype)))

    def floats(self) -> jax.Array:
        half = self.power >> 1
        return self.value * _two_to(half, self.value.dtype) * _two_to(self.power - half, self.value.dtype)

    def pick(self, *index: Any) -> "Scaled":
        return Scaled(*(field[index] for field in self))

    def where(self, mask: Any, other: "Scaled | None" = None) -> "Scaled":
        """These numbers where `mask` holds, and elsewhere `other`, or 0."""
        others: Any = (0, 0, _lowest(self.power.dtype)) if other is None else other
        return Scaled(*(jnp.where(mask, *pair) for pair in zip(self, others, strict=True)))

    def times(self, other: "Scaled") -> "Scaled":
        return Scaled(self.value * other.value, self.guide * other.guide, self.power + other.power)

    def over(self, other: "Scaled") -> "Scaled":
        return Scaled(ratio(self.value, other.value), self.guide / other.guide, self.power - other.power)

    def plus(self, other: "Scaled") -> "Scaled":
        power = jnp.maximum(self.power, other.power)
        left, right = (_two_to(term.power - power, self.value.dtype) for term in (self, other))
        return _normalised(self.value * left + other.value * right, self.guide * left + other.guide * right, power)

    def total(self) -> "Scaled":
        """The sums over the last axis, which is kept."""
        power = self.power.max(-1, keepdims=True)
        shares = _two_to(self.power - power, self.value.dtype)
        value, guide = ((field * shares).sum(-1, keepdims=True) for field in self[:2])
        return _normalised(value, guide, power)


def _integer(dtype: Any) -> Any:
    return jnp.dtype(f"int{jnp.finfo(dtype).bits}")


def _lowest(integer: Any) -> int:
    """The power of 0. A few of them can be added."""
    return int(jnp.iinfo(integer).min // 8)


def _two_to(power: jax.Array, dtype: Any) -> jax.Array:
    """2**power, from its bits: 0 below the range of floats, and the largest power of two above it."""
    info = jnp.finfo(dtype)
    bias = info.maxexp - 1
    return lax.bitcast_convert_type(jnp.clip(power + bias, 0, 2 * bias) << info.nmant, dtype)


def _normalised(value: jax.Array, guide: jax.Array, power: jax.Array) -> Scaled:
    info = jnp.finfo(guide.dtype)
    exponent = (lax.bitcast_convert_type(guide, power.dtype) >> info.nmant) - (info.maxexp - 1)
    exponent = jnp.where(guide > 0, jnp.minimum(exponent, info.maxexp - 2), 0)
    factor = _two_to(-exponent, guide.dtype)
    return Scaled(value * factor, guide * factor, jnp.where(guide == 0, _lowest(power.dtype), power + exponent))
