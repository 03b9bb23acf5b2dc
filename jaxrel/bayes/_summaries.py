"""Bayes estimates and credible intervals from the weighted draws of one quantity."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import logsumexp
from jax.typing import ArrayLike

from jaxrel.numerics.internal import as_float, is_traced, suggest

Loss = str | tuple[str, ArrayLike]

_PLAIN_LOSSES = ("squared", "absolute", "scale_invariant")
_LOSSES_WITH_A_CONSTANT = ("linex", "entropy")
_INTERVALS = ("equal", "hpd")
_HPD_TRIALS = 512
_DOMINANT_SHARE = 0.1  # of an expectation: a draw with more suggests that it is infinite


def check_choices(loss: Loss, interval: str) -> tuple[str, jax.Array]:
    """The name of the loss, and its constant."""
    if interval not in _INTERVALS:
        raise ValueError(f"there is no interval {interval!r}: {suggest(interval, _INTERVALS)}")
    name, constant = loss if isinstance(loss, tuple | list) and len(loss) == 2 else (loss, None)
    if name in _PLAIN_LOSSES:
        if constant is not None:
            raise ValueError(f"{name} loss takes no constant: pass loss={name!r}")
        return str(name), as_float(0.0)
    if name not in _LOSSES_WITH_A_CONSTANT:
        raise ValueError(f"there is no loss {name!r}: {suggest(name, _PLAIN_LOSSES + _LOSSES_WITH_A_CONSTANT)}")
    if constant is None or np.ndim(constant) or not (is_traced(constant) or 0 < np.abs(constant) < np.inf):
        raise ValueError(f"{name} loss needs one finite constant other than 0, such as loss=({name!r}, 0.5)")
    return str(name), as_float(constant)


def summarise(
    values: jax.Array, log_weights: jax.Array | None, level: float, loss: str, constant: jax.Array, interval: str
) -> jax.Array:
    """The estimate, standard deviation, two limits and median, and 1 if one draw dominates. NaN draws are left out."""
    log_weights = jnp.where(jnp.isnan(values), -jnp.inf, 0.0 if log_weights is None else log_weights)
    used = log_weights > -jnp.inf
    log_weights -= logsumexp(log_weights)
    weights = jnp.exp(log_weights)
    values = jnp.where(used, values, values[jnp.argmax(log_weights)])

    # Far nodes can overflow where their weight has underflowed, and squares can where the spread does not.
    mean = jnp.sum(weights * jnp.where(weights > 0, values, 0.0))
    deviations = jnp.sqrt(weights) * jnp.where(weights > 0, values - mean, 0.0)
    size = jnp.abs(deviations).max()
    spread = size * jnp.linalg.norm(deviations / jnp.where(size > 0, size, 1.0))

    below = jnp.array([(1 - level) / 2]) if interval == "equal" else jnp.linspace(0, 1 - level, _HPD_TRIALS + 1)
    found = _quantiles(values, weights, jnp.concatenate([jnp.array([0.5]), below, below + level]))
    lower, upper = found[1:].reshape(2, -1)
    shortest = jnp.argmin(jnp.where(upper == lower, 0.0, upper - lower))

    def log_mean_exp(exponent: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Also the largest share of one draw in that mean."""
        terms = log_weights + jnp.where(used, exponent, 0.0)
        return logsumexp(terms), jnp.exp(terms.max() - logsumexp(terms))

    if loss == "linex":
        total, share = log_mean_exp(-constant * values)
        value = -total / constant
    elif loss == "entropy":
        total, share = log_mean_exp(-constant * jnp.log(values))
        value = jnp.exp(-total / constant)
    elif loss == "scale_invariant":
        total, share = log_mean_exp(-2 * jnp.log(values))
        value = jnp.exp(log_mean_exp(-jnp.log(values))[0] - total)
    elif loss == "squared":
        terms = weights * jnp.abs(jnp.where(weights > 0, values, 0.0))
        value, share = mean, terms.max() / terms.sum()
    else:
        value, share = found[0], jnp.zeros(())
    dominated = share > jnp.maximum(_DOMINANT_SHARE, 50 * weights.max())
    summary = jnp.stack([value, spread, lower[shortest], upper[shortest], found[0], dominated])
    return jnp.where(used.any(), summary, jnp.nan)


def _quantiles(values: jax.Array, weights: jax.Array, probabilities: jax.Array) -> jax.Array:
    """Interpolated with each draw in the middle of its weight, which for the nodes of a rule is of second order."""
    values, weights = jax.lax.sort((jnp.where(weights > 0, values, jnp.nan), weights), num_keys=1)
    middles = jnp.cumsum(weights) - weights / 2
    after = jnp.searchsorted(middles, probabilities)
    left, right = jnp.clip(jnp.stack([after - 1, after]), 0, jnp.sum(weights > 0) - 1)
    gap = middles[right] - middles[left]
    share = jnp.where(gap > 0, (probabilities - middles[left]) / jnp.where(gap > 0, gap, 1.0), 0.0)
    step = values[right] - values[left]
    return jnp.where(jnp.isfinite(step), values[left] + share * step, values[jnp.where(share < 0.5, left, right)])
