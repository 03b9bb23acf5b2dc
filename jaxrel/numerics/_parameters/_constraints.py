"""The ranges of parameters: declared once on a model's fields, with maps to and from the real line."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.numerics._precision import as_float, epsilon
from jaxrel.numerics._special._logspace import sigmoid
from jaxrel.numerics._types import Array


@dataclasses.dataclass(frozen=True)
class Constraint:
    """A range for each element of a parameter. A `closed` range holds its finite ends, so an estimate can lie there."""

    lower: float = -math.inf
    upper: float = math.inf
    closed: bool = False

    def __post_init__(self) -> None:
        if not self.lower < self.upper:
            raise ValueError(f"a range needs lower < upper, not ({self.lower}, {self.upper})")

    @property
    def logarithmic(self) -> bool:
        """Whether a step of 1 on the real line is a factor of about e, whatever the parameter's unit."""
        return not self.closed and (self.lower > -math.inf or self.upper < math.inf)

    def describe(self) -> str:
        if (self.lower, self.upper) == (-math.inf, math.inf):
            return "finite"
        if (self.lower, self.upper) == (0, math.inf):
            return "finite and at least 0" if self.closed else "positive and finite"
        return f"in [{self.lower:g}, {self.upper:g}]" if self.closed else f"in ({self.lower:g}, {self.upper:g})"

    def holds(self, value: Array) -> Array:
        """Elementwise, for NumPy and JAX arrays alike."""
        if self.closed:
            return (value >= self.lower) & (value <= self.upper) & (value > -math.inf) & (value < math.inf)
        return (value > self.lower) & (value < self.upper)

    def free_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return shape

    def from_real(self, x: jax.Array) -> jax.Array:
        # A closed end is reached by folding the line, which makes an optimum on it an ordinary stationary point.
        if self.lower > -math.inf and self.upper < math.inf:
            return self.lower + (self.upper - self.lower) * (jnp.sin(x) ** 2 if self.closed else sigmoid(x))
        if self.lower > -math.inf:
            return self.lower + (x**2 if self.closed else jnp.exp(x))
        if self.upper < math.inf:
            return self.upper - (x**2 if self.closed else jnp.exp(-x))
        return x

    def to_real(self, value: jax.Array) -> jax.Array:
        above, below = value - self.lower, self.upper - value
        if self.lower > -math.inf and self.upper < math.inf:
            return jnp.arctan2(jnp.sqrt(above), jnp.sqrt(below)) if self.closed else jnp.log(above / below)
        if self.lower > -math.inf:
            return jnp.sqrt(above) if self.closed else jnp.log(above)
        if self.upper < math.inf:
            return jnp.sqrt(below) if self.closed else -jnp.log(below)
        return value


@dataclasses.dataclass(frozen=True)
class Simplex(Constraint):
    """Shares that sum to 1 along the last axis. A share of 0 is valid, but no start for a fit."""

    lower: float = 0.0
    upper: float = 1.0

    def describe(self) -> str:
        return "at least 0 and sum to 1"

    def holds(self, value: Array) -> Array:
        return (value >= 0) & (abs(value.sum(axis=-1, keepdims=True) - 1) < math.sqrt(epsilon()))

    def free_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], shape[-1] - 1)

    def from_real(self, x: jax.Array) -> jax.Array:
        return jax.nn.softmax(jnp.concatenate([x, jnp.zeros((*x.shape[:-1], 1), x.dtype)], axis=-1))

    def to_real(self, value: jax.Array) -> jax.Array:
        return jnp.log(value[..., :-1]) - jnp.log(value[..., -1:])


def _field(constraint: Constraint | None, default: object) -> Any:
    return eqx.field(converter=as_float, default=default, metadata={"constraint": constraint})


def real(*, default: object = dataclasses.MISSING) -> Any:
    """Declare a model's field as a parameter that takes any finite value."""
    return _field(Constraint(), default)


def positive(*, default: object = dataclasses.MISSING) -> Any:
    """Declare a model's field as a parameter above 0. It is fitted on the log scale."""
    return _field(Constraint(0.0), default)


def bounded(lower: float, upper: float, *, closed: bool = False, default: object = dataclasses.MISSING) -> Any:
    """Declare a model's field as a parameter between two numbers, which may be infinite.

    Args:
        lower: The lower end of the range.
        upper: The upper end.
        closed: Whether the finite ends belong to the range, so that an estimate may lie on one.
        default: The value when the argument is left out.
    """
    return _field(Constraint(lower, upper, closed), default)


def simplex() -> Any:
    """Declare a model's field as shares that sum to 1 along the last axis. A fit cannot start from a share of 0."""
    return _field(Simplex(), dataclasses.MISSING)


def constant(*, default: object = dataclasses.MISSING) -> Any:
    """Declare a model's field as a known number: it can be traced and differentiated, but is never fitted."""
    return _field(None, default)
