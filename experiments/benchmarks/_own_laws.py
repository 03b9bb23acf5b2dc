"""Laws with only a `logsf`, for the benchmarks."""

import jax
import jax.numpy as jnp

from jaxrel import Distribution, positive


class OwnWeibull(Distribution):
    """The Weibull law as a user would write it."""

    shape: jax.Array = positive()
    scale: jax.Array = positive()

    def logsf(self, t: jax.Array) -> jax.Array:  # type: ignore[override]
        return -((t / self.scale) ** self.shape)


class OwnLogLogistic(Distribution):
    """The log-logistic law as a user would write it."""

    shape: jax.Array = positive()
    scale: jax.Array = positive()

    def logsf(self, t: jax.Array) -> jax.Array:  # type: ignore[override]
        return -jnp.log1p((t / self.scale) ** self.shape)
