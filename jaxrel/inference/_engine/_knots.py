"""Names for the ways in which the search for a law with knots or breaks ends without an estimate."""

import functools

import jax
import jax.numpy as jnp

from jaxrel.data import Sample
from jaxrel.distributions import Discrete, Distribution, Exponentiated, PiecewiseExponential, SplineHazard
from jaxrel.distributions.internal import has_unseen_piece, levels_off, parts_of
from jaxrel.inference._engine._status import Status, has_estimate
from jaxrel.inference._likelihood import pairs
from jaxrel.inference._model import holds_for_a_law
from jaxrel.numerics.internal import PyTree

_UNEXPLAINED = (Status.NO_FINITE_MAXIMUM, Status.NOT_IDENTIFIED, Status.STALLED, Status.STEP_LIMIT)


def with_knot_verdict(status: jax.Array, end: PyTree, data: PyTree) -> jax.Array:
    """The status of a search that ended at the model `end`, with the faults of knots and breaks named."""
    for model, own in pairs(end, data):
        if not any(map(_has_knots, jax.tree.leaves(model, is_leaf=_has_knots))):
            continue
        if (level := holds_for_a_law(_levels_off, model, own)) is not False:
            status = jnp.where(level & jnp.isin(status, jnp.array(_UNEXPLAINED)), int(Status.NEGATIVE_HAZARD), status)
        if isinstance(sample := own.response_data(), Sample):
            unseen = holds_for_a_law(functools.partial(_has_unseen_piece, sample), model, own)
            if unseen is not False:
                status = jnp.where(unseen & ~has_estimate(status), int(Status.NO_EXPOSURE), status)
    return status


def _has_knots(node: object) -> bool:
    return isinstance(node, SplineHazard | PiecewiseExponential)


def _levels_off(law: Distribution, sample: Sample) -> jax.Array | bool:
    if isinstance(law, SplineHazard):
        return levels_off(law)
    found = [holds for part in parts_of(law) if (holds := _levels_off(part, sample)) is not False]
    return jnp.any(jnp.array(found)) if found else False


def _has_unseen_piece(sample: Sample, law: Distribution, rows: Sample) -> jax.Array | bool:
    """It looks at the whole sample, since `rows` may be a single one."""
    if isinstance(law, Exponentiated | Discrete):  # these leave the breaks where they are
        return _has_unseen_piece(sample, law.law, rows)
    return isinstance(law, PiecewiseExponential) and has_unseen_piece(law, sample)
