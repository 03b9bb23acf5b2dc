"""The ages at which a flexible law changes its form: their checks, and their places among the failures."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions._starts import lifetimes
from jaxrel.numerics.internal import as_float, is_traced, lazy_jit

if TYPE_CHECKING:
    from jaxrel.data import Sample


def check_ages(name: str, ages: jax.Array, least: int) -> None:
    if ages.ndim != 1 or len(ages) < least:
        raise ValueError(f"{name} must be a list of {least} or more ages, not an array of shape {ages.shape}")
    if not is_traced(ages) and not (np.isfinite(ages).all() and (np.diff(ages, prepend=0) > 0).all()):
        raise ValueError(f"{name} must be finite ages that rise from above 0, not {np.asarray(ages).tolist()}")


def check_length(name: str, values: jax.Array, length: int) -> None:
    if values.shape[-1:] != (length,):
        raise ValueError(f"{name} must have {length} values along its last axis, not the shape {values.shape}")


def ages_among_failures(sample: "Sample", shares: np.ndarray, what: str) -> jax.Array:
    """Quantiles of the logarithms of the failure times, by R's default rule, as ages."""
    if sample.batch_shape:
        raise ValueError(f"{what} are placed for one sample, not for a batch: use jax.vmap")
    ages = _quantiles(sample, as_float(shares))
    if not is_traced(ages) and not (np.diff(ages, prepend=0) > 0).all():
        raise ValueError(f"the sample has too few distinct failure times for {len(shares)} {what}: ask for fewer")
    return ages


@lazy_jit
def _quantiles(sample: "Sample", shares: jax.Array) -> jax.Array:
    time, weight, failed, _ = lifetimes(sample)
    weight = jnp.where(failed & (time > 0), weight, 0.0)
    # Fractional counts are weights, in which the least stands for one unit.
    weight /= jnp.minimum(jnp.where(weight > 0, weight, 1.0).min(), 1.0)
    order = jnp.argsort(jnp.where(weight > 0, time, jnp.inf))
    time, units = time[order], jnp.cumsum(weight[order])
    place = shares * (units[-1] - 1)
    below = jnp.floor(place)
    ranks = jnp.minimum(jnp.stack([below, below + 1]), units[-1] - 1) + 0.5
    before, after = time[jnp.sum(units[None, None, :] < ranks[:, :, None], axis=-1)]
    return jnp.where(units[-1] > 0, before * (after / before) ** (place - below), jnp.nan)
