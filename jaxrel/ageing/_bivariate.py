"""The residual lives of a pair, given that both have outlived their ages."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution
from jaxrel.numerics import constant
from jaxrel.numerics.internal import as_float, as_numpy_float, broadcasts, epsilon, is_traced

JointLogSurvival = Callable[[jax.Array, jax.Array], jax.Array]


def bivariate_mean_residual_life(pairs: Any, ages: Any) -> jax.Array:
    """E(X_i - x_i | X_1 > x_1, X_2 > x_2) for i = 1, 2, and NaN where no pair outlives both ages.

    Args:
        pairs: Complete lifetimes of shape (n, 2), or an elementwise function (x1, x2) -> log P(X_1 > x1, X_2 > x2).
        ages: (x_1, x_2), or an array of such on its last axis. The result has its shape.

    >>> bivariate_mean_residual_life([[1, 9], [4, 6], [8, 3]], [2, 1]).tolist()
    [4.0, 3.5]
    """

    def of_data(left: jax.Array, alive: jax.Array) -> jax.Array:
        return jnp.where(alive[:, None], left, 0.0).sum(axis=0) / alive.sum()

    return _at_ages(pairs, ages, _Remaining.mean, of_data)


def bivariate_quantile_residual_life(pairs: Any, ages: Any, p: ArrayLike = 0.5) -> jax.Array:
    """The p-quantile of X_i - x_i given X_1 > x_1 and X_2 > x_2. The rest is as for `bivariate_mean_residual_life`.

    Of r pairs that outlive both ages it is the ceil(p r)-th smallest, with no interpolation (Shafaei Noughabi, 2017).

    >>> bivariate_quantile_residual_life([[1, 9], [4, 6], [8, 3]], [2, 1], 0.5).tolist()
    [2.0, 2.0]
    """
    if np.ndim(p) or not (is_traced(p) or 0 < float(np.asarray(p)) <= 1):
        raise ValueError(f"p must be one number in (0, 1], not {p}")

    def of_data(left: jax.Array, alive: jax.Array) -> jax.Array:
        rank = jnp.ceil(p * alive.sum() * (1 - 4 * epsilon())).astype(int)  # 0.07 * 100 is above 7 in floats
        found = jnp.sort(jnp.where(alive[:, None], left, jnp.inf), axis=0)[rank - 1]
        return jnp.where((rank >= 1) & (rank <= alive.sum()), found, jnp.nan)

    return _at_ages(pairs, ages, lambda law: law.ppf(p), of_data)


class _Remaining(Distribution):
    """The further life of the member that `direction` marks."""

    joint: JointLogSurvival
    ages: jax.Array = constant()
    direction: jax.Array = constant()

    def logsf(self, t: Any) -> jax.Array:
        later = (jnp.where(marked == 1, age + t, age) for age, marked in zip(self.ages, self.direction, strict=True))
        return self.joint(*later) - self.joint(*self.ages)


@broadcasts
def _at_ages(pairs: Any, ages: Any, of_law: Callable[..., jax.Array], of_data: Callable[..., jax.Array]) -> jax.Array:
    ages = as_float(ages)
    if ages.shape[-1:] != (2,):
        raise ValueError(f"ages must be a pair, or have pairs on its last axis, not the shape {ages.shape}")
    if not callable(pairs):
        pairs = as_float(pairs if is_traced(pairs) else as_numpy_float(pairs))
        if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
            raise ValueError(f"pairs needs a row of two lifetimes for each pair, not the shape {pairs.shape}")
        if not is_traced(pairs) and not (finite := np.isfinite(pairs).all(axis=1)).all():
            raise ValueError(f"row {np.argmin(finite)}: a lifetime is not a finite number")

    def one(ages: jax.Array) -> jax.Array:
        if callable(pairs):
            found = jax.vmap(lambda direction: of_law(_Remaining(pairs, ages, direction)))(jnp.eye(2))
            return jnp.where(jnp.isfinite(pairs(*ages)), found, jnp.nan)
        return jnp.where(jnp.isfinite(pairs).all(), of_data(pairs - ages, (pairs > ages).all(axis=1)), jnp.nan)

    return jax.jit(jnp.vectorize(one, signature="(2)->(2)"))(ages)
