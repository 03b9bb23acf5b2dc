"""Laws with a bounded range."""

from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, Self

import jax
import jax.numpy as jnp
from jax.scipy.special import xlog1py, xlogy
from jax.typing import ArrayLike

from jaxrel.distributions._base import Distribution, whole_line
from jaxrel.distributions._starts import lifetimes
from jaxrel.numerics import constant, positive
from jaxrel.numerics.internal import (
    Constraint,
    Tails,
    as_float,
    beta_log_odds,
    beta_tails,
    check_range,
    is_traced,
    log_beta_kernel,
    sigmoid,
)

if TYPE_CHECKING:
    from jaxrel.data import Sample


class Beta(Distribution):
    """f(t) = t^(a - 1) (1 - t)^(b - 1) / B(a, b), on (0, 1)."""

    a: jax.Array = positive()
    b: jax.Array = positive()

    concentrates: ClassVar[bool] = True

    @classmethod
    def initial_guess(cls, data: "Sample") -> Self:
        rows = lifetimes(data)
        mean = jnp.average(rows.time, weights=rows.weight)
        size = mean * (1 - mean) / jnp.average((rows.time - mean) ** 2, weights=rows.weight) - 1
        usable = (size > 0) & (size < jnp.inf)
        return cls(jnp.where(usable, mean * size, 1.0), jnp.where(usable, (1 - mean) * size, 1.0))

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return 0.0, 1.0

    def logcdf(self, t: ArrayLike) -> jax.Array:
        return beta_tails(self.a, self.b, jnp.log(t), jnp.log1p(-as_float(t))).logcdf

    def logsf(self, t: ArrayLike) -> jax.Array:
        return beta_tails(self.a, self.b, jnp.log(t), jnp.log1p(-as_float(t))).logsf

    def logpdf(self, t: ArrayLike) -> jax.Array:
        on_end = (t == 0) | (t == 1)
        inside = jnp.where(on_end, 0.5, t)
        log_x, log_y = jnp.log(inside), jnp.log1p(-inside)
        # On an end the density is 0 or inf, unless that end's parameter is 1: then it is the other parameter.
        power = jax.lax.stop_gradient(xlogy(self.a - 1, t) + xlog1py(self.b - 1, -as_float(t)))
        at_end = power + jnp.log(self.a * self.b)
        return jnp.where(on_end, at_end, log_beta_kernel(self.a, self.b, log_x, log_y) - log_x - log_y)

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return sigmoid(beta_log_odds(self.a, self.b, Tails(logcdf, logsf)))

    def mean(self) -> jax.Array:
        return self.a / (self.a + self.b)

    def var(self) -> jax.Array:
        return self.a * self.b / ((self.a + self.b) ** 2 * (self.a + self.b + 1))


class Uniform(Distribution):
    """f(t) = 1 / (upper - lower) between two known ends, which are never fitted."""

    lower: jax.Array = constant()
    upper: jax.Array = constant()

    def __check_init__(self) -> None:
        if not is_traced(self):
            check_range("upper - lower of Uniform", self.upper - self.lower, Constraint(0.0))

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return self.lower, self.upper

    def _log_share(self, inside: jax.Array, outside: jax.Array) -> jax.Array:
        return jnp.where(inside < outside, jnp.log(inside / (inside + outside)), -jnp.log1p(outside / inside))

    def logcdf(self, t: ArrayLike) -> jax.Array:
        return self._log_share(as_float(t) - self.lower, self.upper - t)

    def logsf(self, t: ArrayLike) -> jax.Array:
        return self._log_share(self.upper - t, as_float(t) - self.lower)

    def logpdf(self, t: ArrayLike) -> jax.Array:
        return jnp.zeros_like(t) - jnp.log(self.upper - self.lower)

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return self.lower * jnp.exp(logsf) + self.upper * jnp.exp(logcdf)

    def mean(self) -> jax.Array:
        return (self.lower + self.upper) / 2

    def var(self) -> jax.Array:
        return (self.upper - self.lower) ** 2 / 12


class Deterministic(Distribution):
    """T = value for certain, such as a fixed repair time. The density is inf there. The value is never fitted.

    >>> Deterministic(8.0).sf(jnp.array([7.0, 8.0])).tolist()
    [1.0, 0.0]
    """

    value: jax.Array = constant()

    def __check_init__(self) -> None:
        check_range("value of Deterministic", self.value, Constraint(0.0, closed=True))

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return self.value, self.value

    def _step(self, t: ArrayLike, before: float, at: float, after: float) -> jax.Array:
        later = jnp.where(t == self.value, at, jnp.where(t > self.value, after, jnp.nan))
        return as_float(jnp.where(t < self.value, before, later))

    @whole_line
    def logcdf(self, t: ArrayLike) -> jax.Array:
        return self._step(as_float(t), -jnp.inf, 0.0, 0.0)

    @whole_line
    def logsf(self, t: ArrayLike) -> jax.Array:
        return self._step(as_float(t), 0.0, -jnp.inf, -jnp.inf)

    @whole_line
    def logpdf(self, t: ArrayLike) -> jax.Array:
        return self._step(as_float(t), -jnp.inf, jnp.inf, -jnp.inf)

    def log_interval(self, lower: ArrayLike, upper: ArrayLike) -> jax.Array:
        return self.logsf(lower) + self.logcdf(upper)

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return self.value + jnp.zeros_like(logcdf)

    def expect(self, fn: Callable[[jax.Array], jax.Array]) -> jax.Array:
        return fn(self.value)
