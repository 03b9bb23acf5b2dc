"""The log-likelihood of a gamma law to second order, with the costly tails taken only for rows that need them."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp

from jaxrel.numerics.internal import Jet, kernel_jet, tail_jet

if TYPE_CHECKING:
    from jaxrel.data import Sample
    from jaxrel.distributions._families._gamma import PowerOfGamma

_BLOCKS = 6  # the rows are cut into about this many, and only those that hold a censored row are evaluated
_LANES = 16  # a block is a whole number of vector registers


def expanded_gamma_likelihood(law: "PowerOfGamma", sample: "Sample") -> jax.Array:
    """A function of the law whose value, gradient and Hessian are those of the log-likelihood, and nothing beyond.

    A change of scale moves the log of the gamma variable by the same amount in every row, so the parameters meet only
    the sums of the rows' derivatives.
    """
    held, sample = jax.lax.stop_gradient((law, sample))
    count = sample.count
    kinds = {kind: rows & (count != 0) for kind, rows in sample.rows_by_kind().items()}
    time = jnp.where(kinds["left"], sample.upper, sample.lower)
    early = time <= 0

    exact = jnp.where(kinds["exact"] & ~early, count, 0.0)
    density = kernel_jet(*held._reduced(time))
    total = _summed(_weighted(density._replace(value=density.value + jnp.log(law._power) - jnp.log(time)), exact))

    weight, lower = jnp.where((kinds["right"] | kinds["left"]) & ~early, count, 0.0), kinds["left"]
    if "entry" in sample.features:
        time_or_entry = jnp.concatenate([time, sample.entry])
        weight = jnp.concatenate([weight, jnp.where(sample.entry > 0, -count, 0.0)])
        total += _tail_sums(held, time_or_entry, weight, jnp.concatenate([lower, jnp.zeros_like(lower)]))
    elif sample.features & {"right", "left"}:
        total += _tail_sums(held, time, weight, lower)

    # Failures at time 0 have a density of their own, and earlier ones have none.
    at_zero = jnp.where(kinds["exact"] & (time == 0), count, 0.0).sum()
    impossible = (early & (kinds["left"] | (kinds["exact"] & (time < 0)))).any()
    shape, scale = law._shape_scale()
    rest = jnp.where(impossible, -jnp.inf, jnp.where(at_zero > 0, at_zero * law._per_time(jnp.zeros(()), 0.0), 0.0))

    old_shape, old_scale = held._shape_scale()
    a, y, by = shape - old_shape, law._power * (jnp.log(old_scale) - jnp.log(scale)), Jet(*total)
    change = a * by.a + y * by.y + (a * a * by.aa + 2 * a * y * by.ay + y * y * by.yy) / 2
    return by.value + change + rest


def _weighted(rows: Jet, weight: jax.Array) -> Jet:
    return Jet(*(jnp.where(weight != 0, weight * part, 0.0) for part in rows))


def _summed(rows: Jet) -> jax.Array:
    return jnp.stack([part.sum() for part in rows])


def _tail_sums(law: "PowerOfGamma", time: jax.Array, weight: jax.Array, lower: jax.Array) -> jax.Array:
    """The weighted sums of the jets of the tails. Rows with a weight go first, so that the rest can be left out."""
    size, wanted = _LANES * max(1, round(len(time) / (_BLOCKS * _LANES))), weight != 0
    (order,), needed = jnp.nonzero(wanted, size=len(time) + size), wanted.sum()

    def add(block: jax.Array, total: Jet) -> Jet:
        places = block * size + jnp.arange(size)
        rows = order[places]
        tails = tail_jet(*law._reduced(time[rows]), lower[rows])
        return jax.tree.map(jnp.add, total, _weighted(tails, jnp.where(places < needed, weight[rows], 0.0)))

    nothing = Jet(*jnp.zeros((len(Jet._fields), size), time.dtype))
    return _summed(jax.lax.fori_loop(0, -(-needed // size), add, nothing))
