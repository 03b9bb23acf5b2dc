"""Why the search for a law with a threshold, such as the three-parameter Weibull, ended without an estimate."""

import jax
import jax.numpy as jnp

from jaxrel.data import Sample
from jaxrel.distributions import CompetingRisks, Distribution, Shifted
from jaxrel.distributions.internal import Blend, parts_of
from jaxrel.inference._engine._status import Status
from jaxrel.inference._likelihood import pairs
from jaxrel.inference._model import holds_for_a_law
from jaxrel.numerics.internal import PyTree, as_float, epsilon

_UNEXPLAINED = (Status.NO_FINITE_MAXIMUM, Status.NOT_IDENTIFIED, Status.STALLED, Status.STEP_LIMIT)


def with_threshold_verdict(status: jax.Array, start: PyTree, end: PyTree, data: PyTree, *, density: bool) -> jax.Array:
    """The status of a search from the model `start` to `end`, with a threshold's two ways of escape named.

    At either the curvature is singular, which the search alone takes for a flat likelihood. `density` says that the
    criterion has the density at each failure as a factor. A model without a threshold is given no more work.
    """
    for (first, sample), (last, _) in zip(pairs(start, data), pairs(end, data), strict=True):
        if isinstance(last, Distribution) and _has_threshold(last):
            level = (status == Status.NOT_IDENTIFIED) | (status == Status.STALLED)
            status = jnp.where(level & _receded(first, last, sample), int(Status.NO_FINITE_MAXIMUM), status)
        if density and (pole := holds_for_a_law(_pole_at_a_failure, last, sample)) is not False:
            status = jnp.where(pole & jnp.isin(status, jnp.array(_UNEXPLAINED)), int(Status.UNBOUNDED), status)
    return status


def _has_threshold(law: Distribution) -> bool:
    if parts_of(law):
        return isinstance(law, Shifted) or any(map(_has_threshold, parts_of(law)))
    return any(isinstance(end, jax.Array) for end in law.support())


def _receded(first: Distribution, last: Distribution, sample: Sample) -> jax.Array:
    """Whether the start of the support has moved far below the data, towards a law on the whole line."""
    time = jnp.where(sample.upper < jnp.inf, sample.upper, sample.lower)
    earliest, latest = (side * jnp.where(sample.count != 0, side * time, jnp.inf).min() for side in (1, -1))
    before, after = (earliest - as_float(law.support()[0]) for law in (first, last))
    far = 0.2 * epsilon() ** -0.1  # 7 ranges of the data, or 1 in float32: there a threshold passes for a location
    return (after > far * (latest - earliest)) & (after > before)


def _pole_at_a_failure(law: Distribution, sample: Sample) -> jax.Array | bool:
    """Whether an end of the support has closed in on an exact failure, with a density that rises towards it."""
    if not _has_threshold(law):
        return False
    if isinstance(law, Blend | CompetingRisks):
        return jnp.array([_pole_at_a_failure(part, sample) for part in parts_of(law)]).any()
    exact = (sample.lower == sample.upper) & (sample.count != 0)
    time, ends = jnp.where(exact, sample.lower, jnp.nan), as_float(law.support())
    inward = as_float([1.0, -1.0])
    distance = inward[:, None] * (time[None] - ends[:, None])
    gap = jnp.where(distance > 0, distance, jnp.inf).min(axis=1)
    close = gap <= epsilon() ** 0.5 * jnp.where(exact, jnp.abs(time), 0.0).max()
    near, further = jax.vmap(jax.vmap(law.logpdf))(jnp.stack([ends + inward * gap, ends + 4 * inward * gap]))
    return (close & (near - further > epsilon() ** 0.25)).any()
