"""The log-likelihood of a location-scale law to second order, from six sums over the rows."""

import jax
import jax.numpy as jnp

from jaxrel.data import Sample
from jaxrel.data.internal import row_kinds
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import Function, LocationScale
from jaxrel.numerics.internal import quick_log


def can_expand(law: Distribution, sample: Sample) -> bool:
    """Whether every row depends on the parameters through one z, by formulas that no subclass has replaced."""
    formulas = all(getattr(type(law), name) is getattr(LocationScale, name) for name in ("logpdf", "logsf", "logcdf"))
    return formulas and "interval" not in sample.features and sample._optional.keys() <= {"count", "entry"}


def expanded_likelihood(law: LocationScale, sample: Sample) -> jax.Array:
    """A function of the law whose value, gradient and Hessian are those of the log-likelihood, and nothing beyond.

    A change of parameters sends every z = (x - location) / spread to z + a z + b. So each row is differentiated in z
    alone, and the parameters meet only the sums. That takes a third of the work of differentiating the rows in them.
    """
    standard, (location, spread) = law._standard, law._location_spread()
    old_location, old_spread = jax.lax.stop_gradient((location, spread))
    count = sample._optional.get("count", 1.0)
    kinds = {kind: rows & (count != 0) for kind, rows in row_kinds(sample.lower, sample.upper).items()}
    birth = law.support()[0]

    def coordinate(t: jax.Array) -> jax.Array:
        return quick_log(jnp.where(t <= 0, 1.0, t)) if law._logarithmic else t

    def sums(x: jax.Array, terms: list[tuple[jax.Array, Function]]) -> list[jax.Array]:
        z = (jnp.where(jnp.isinf(x), 0.0, x) - old_location) * (1 / old_spread)
        one = jnp.ones_like(z)

        def rows(z: jax.Array) -> jax.Array:
            value = jnp.zeros_like(z)
            for mask, fn in terms:
                value = jnp.where(mask, fn(z), value)
            return value * count

        (value, slope), (_, curve) = jax.jvp(lambda z: jax.jvp(rows, (z,), (one,)), (z,), (one,))
        z = jnp.where(jnp.isnan(z), 0.0, z)  # padding may hold NaN; a bad row shows in `value`
        return [part.sum(axis=-1) for part in (value, slope, slope * z, curve, curve * z, curve * z * z)]

    time = jnp.where(kinds["left"], sample.upper, sample.lower) if "left" in sample.features else sample.lower
    x, early = coordinate(time), time <= birth
    formulas = {"exact": standard.logpdf, "right": standard.logsf, "left": standard.logcdf}
    total = sums(x, [(kinds[kind] & ~early, fn) for kind, fn in formulas.items() if kind in sample.features])
    if "entry" in sample.features:
        truncated = sums(coordinate(sample.entry), [((sample.entry > birth) & (count != 0), standard.logsf)])
        total = [whole - part for whole, part in zip(total, truncated, strict=True)]
    value, by_b, by_a, by_bb, by_ab, by_aa = total

    a, b = old_spread / spread - 1, (old_location - location) / spread
    value += a * by_a + b * by_b + (a * a * by_aa + 2 * a * b * by_ab + b * b * by_bb) / 2
    exact = jnp.where(kinds["exact"] & ~early, count, 0.0)
    value -= exact.sum(axis=-1) * jnp.log(spread)
    if law._logarithmic:
        # Failures at time 0 have a density of their own, and earlier ones have none.
        at_zero = jnp.where(kinds["exact"] & (time == 0), count, 0.0).sum(axis=-1)
        impossible = (early & (kinds["left"] | (kinds["exact"] & (time < 0)))).any(axis=-1)
        value -= jnp.where(exact != 0, exact * x, 0.0).sum(axis=-1)
        value += jnp.where(impossible, -jnp.inf, jnp.where(at_zero > 0, at_zero * law._density_at_zero(), 0.0))
    return value
