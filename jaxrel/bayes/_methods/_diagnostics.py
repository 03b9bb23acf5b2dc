"""Rank-normalised split R-hat and effective sample sizes of Markov chains."""

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri


@jax.jit
def chain_diagnostics(draws: jax.Array) -> jax.Array:
    """Rows of R-hat and the bulk and tail effective sample sizes, for draws by (quantity, chain, draw)."""
    return jax.vmap(_one_quantity, out_axes=1)(draws)


def _one_quantity(draws: jax.Array) -> jax.Array:
    # Only recent releases of BlackJAX split and rank the chains themselves.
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
