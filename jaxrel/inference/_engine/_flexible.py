"""What the engine knows of laws with knots, and of discrete ones: their starts, their faults and their likelihoods."""

import functools
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample
from jaxrel.data.internal import is_data
from jaxrel.distributions import Discrete, Distribution, Exponentiated, PiecewiseExponential, SplineHazard
from jaxrel.distributions.internal import has_unseen_piece, is_discrete, levels_off, parts_of
from jaxrel.inference._engine._status import Status, has_estimate
from jaxrel.inference._likelihood import pairs
from jaxrel.inference._model import holds_for_a_law
from jaxrel.numerics.internal import PyTree, is_traced

# A class does not describe these laws, so they are given with values, which need be no start.
GUESS_ANYWAY = (SplineHazard, PiecewiseExponential, Discrete)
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


def check_comparable(models: Mapping[str, PyTree], data: PyTree) -> None:
    """Refuse to compare a mass with a density. Where no failure is exact, both likelihoods are probabilities."""
    kinds = {is_discrete(model): name for name, model in models.items()}
    if len(kinds) > 1 and (data is None or any(map(_has_exact_rows, jax.tree.leaves(data, is_leaf=is_data)))):
        raise ValueError(
            f"{kinds[True]} gives each failure a probability and {kinds[False]} a density, so their likelihoods cannot "
            "be compared: make both discrete with Discrete, or neither"
        )


def _has_exact_rows(data: PyTree) -> bool:
    if not isinstance(sample := data.response_data(), Sample):
        return True
    if is_traced(sample):
        return "exact" in sample.features
    return bool(((np.asarray(sample.lower) == np.asarray(sample.upper)) & (np.asarray(sample.count) != 0)).any())
