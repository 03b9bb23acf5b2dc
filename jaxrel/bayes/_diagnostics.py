"""Rank-normalised split R-hat and effective sample sizes of Markov chains."""

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri


def chain_diagnostics(draws: jax.Array) -> jax.Array:
    """R-hat, and the bulk and tail effective sample sizes, of one quantity's draws by chain."""
    # The rank-based forms in BlackJAX need a newer release than the library does, and would sort five times.
    from blackjax.diagnostics import effective_sample_size, potential_scale_reduction

    half = draws.shape[1] // 2
    split = jnp.concatenate([draws[:, :half], draws[:, -half:]])
    ranks, ascending = _ranks(split)
    median = (ascending[split.size // 2 - 1] + ascending[split.size // 2]) / 2
    both = jnp.stack([ranks, _ranks(jnp.abs(split - median))[0]], axis=-1)
    scores = ndtri((both - 3 / 8) / (split.size + 1 / 4))
    series = jnp.stack([scores[..., 0], ranks <= 0.05 * split.size, ranks <= 0.95 * split.size], axis=-1)
    sizes = effective_sample_size(series)
    checks = jnp.stack([potential_scale_reduction(scores).max(), sizes[0], sizes[1:].min()])
    return jnp.where(jnp.isfinite(draws).all(), checks, jnp.nan)


def _ranks(values: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Ranks from 1, with ties sharing their mean, and the sorted values."""
    ascending = jnp.sort(values.ravel())
    below, through = (jnp.searchsorted(ascending, values, side=side) for side in ("left", "right"))
    return (below + through + 1).astype(values.dtype) / 2, ascending
