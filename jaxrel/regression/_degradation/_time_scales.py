"""Clocks on which a curved path is straight."""

import abc
from typing import Self

import jax
import jax.numpy as jnp

from jaxrel.distributions.internal import Parametrised
from jaxrel.numerics import positive
from jaxrel.numerics.internal import expm1, log


class TimeScale(Parametrised):
    """A function L(t) that rises from L(0) = 0 without bound. A subclass declares parameters and defines `__call__`."""

    @abc.abstractmethod
    def __call__(self, t: jax.Array) -> jax.Array:
        """L(t)."""

    def _elapsed(self, age: jax.Array, duration: jax.Array) -> jax.Array:
        """L(age + duration) - L(age)."""
        return self(age + duration) - self(age)

    def _log_speed(self, t: jax.Array) -> jax.Array:
        """log L'(t)."""
        return jnp.log(jax.jvp(lambda t: self(t), (t,), (jnp.ones_like(t),))[1])

    def _bent(self, bend: jax.Array, horizon: jax.Array) -> Self:
        """A candidate for a start, where `bend` is a pure number near 1 and `horizon` is the last time."""
        return self


class LinearTime(TimeScale):
    """L(t) = t."""

    def __call__(self, t: jax.Array) -> jax.Array:
        return t

    def _elapsed(self, age: jax.Array, duration: jax.Array) -> jax.Array:
        return duration


class PowerTime(TimeScale):
    """L(t) = t^power. Degradation speeds up if the power is above 1, and slows down if it is below."""

    power: jax.Array = positive()

    def __call__(self, t: jax.Array) -> jax.Array:
        return jnp.where(t == 0, 0.0, jnp.exp(self.power * log(jnp.where(t == 0, 1.0, t))))

    def _elapsed(self, age: jax.Array, duration: jax.Array) -> jax.Array:
        brief = duration < age
        growth = jnp.log1p(jnp.where(brief, duration, 0.0) / jnp.where(brief, age, 1.0))
        return jnp.where(brief, self(age) * expm1(self.power * growth), super()._elapsed(age, duration))

    def _log_speed(self, t: jax.Array) -> jax.Array:
        at_zero = jnp.where(self.power == 1, 0.0, jnp.where(self.power < 1, jnp.inf, -jnp.inf))
        return jnp.where(t == 0, at_zero, jnp.log(self.power) + (self.power - 1) * log(jnp.where(t == 0, 1.0, t)))

    def _bent(self, bend: jax.Array, horizon: jax.Array) -> Self:
        return type(self)(bend)


class ExponentialTime(TimeScale):
    """L(t) = exp(growth t) - 1, for damage that feeds on itself."""

    growth: jax.Array = positive()

    def __call__(self, t: jax.Array) -> jax.Array:
        return expm1(self.growth * t)

    def _elapsed(self, age: jax.Array, duration: jax.Array) -> jax.Array:
        return jnp.exp(self.growth * age) * self(duration)

    def _log_speed(self, t: jax.Array) -> jax.Array:
        return jnp.log(self.growth) + self.growth * t

    def _bent(self, bend: jax.Array, horizon: jax.Array) -> Self:
        return type(self)(bend / horizon)
