"""The partial likelihood and the baseline curve of any risk scores, such as a network gives."""

from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample
from jaxrel.data.internal import Column, check_sample, label_codes, ranks, refuse_bad_rows
from jaxrel.numerics.internal import Array, Numbers, as_float, is_traced, lazy_filter_jit, without_slope_at_zero
from jaxrel.regression._cox._checks import check_rows, check_ties, counts_of
from jaxrel.regression._cox._curves import CoxCurve, curve_of
from jaxrel.regression._cox._partial import Moments, terms
from jaxrel.regression._cox._risk_sets import RiskSets

Ties = Literal["efron", "breslow"]


def partial_log_likelihood(
    risk: Numbers, sample: Sample, *, ties: Ties = "efron", strata: Column | None = None
) -> jax.Array:
    """The sum over failures of risk - log(the sum of exp(risk) over the units then at risk) (Cox, 1972).

    It takes scores of any size, has derivatives in them in either mode, and may be given traced rows, so a network can
    be trained on mini-batches under `jit`. Rows without any failure give 0. Entry, counts and ties are as for `Cox`.

    Args:
        risk: The log of each row's relative hazard, shaped like the rows of the sample.
        sample: Exact and right-censored lifetimes. For a batch use `jax.vmap`.
        ties: The rule for tied failures.
        strata: A label for each row, of which each has its own risk sets. Traced labels are numbers.

    >>> round(float(partial_log_likelihood([0.0, 0.0, 0.0], Sample.from_times([1.0, 2.0, 3.0]))), 6)  # -log 3!
    -1.791759
    """
    scores = _checked(risk, sample, ties)
    codes = None if strata is None else label_codes("strata", strata, scores.shape)
    return _total(scores, sample, codes, ties == "efron")


@lazy_filter_jit
def _total(scores: jax.Array, sample: Sample, strata: Array | None, efron: bool) -> jax.Array:
    sets = RiskSets.of(sample, None if strata is None else _as_labels(strata))
    total = jnp.sum(sets.count * terms(sets, sets.sorted(scores), efron)) * jnp.where(sets.valid, 1.0, jnp.nan)
    return without_slope_at_zero(total, sample.count)


def _as_labels(strata: Array) -> jax.Array:
    """Floats, which could not tell large whole numbers apart."""
    return as_float(ranks(strata) if jnp.issubdtype(strata.dtype, jnp.integer) else strata)


def baseline_curve(risk: Numbers, sample: Sample, *, ties: Ties = "efron", at: Numbers = 0.0) -> CoxCurve:
    """The curve of a unit whose score is `at`, given the scores of a sample. With strata, pass the rows of one.

    A unit whose score is higher by s has the cumulative hazard H exp(s). The arguments are those of
    `partial_log_likelihood`.

    >>> baseline_curve([0.0, 0.0], Sample.from_times([1.0, 2.0])).cumhazard.round(6).tolist()
    [0.5, 1.5]
    """
    if (score := as_float(at)).ndim:
        raise ValueError(f"at is one score, not an array of shape {score.shape}: for several curves use jax.vmap")
    return _baseline(_checked(risk, sample, ties), sample, score, ties == "efron")._trimmed()


@lazy_filter_jit
def _baseline(scores: jax.Array, sample: Sample, at: jax.Array, efron: bool) -> CoxCurve:
    sets = RiskSets.of(sample)
    moments = Moments.of(sets, jnp.zeros((sample.rows, 0), scores.dtype), sets.sorted(scores), efron)
    at = without_slope_at_zero(at, sample.count)
    return curve_of(moments, sets.count != 0, at, jnp.zeros(0), None, 0.95)


def _checked(risk: Numbers, sample: Sample, ties: str) -> jax.Array:
    check_sample(sample)
    check_ties(ties)
    if sample.batch_shape:
        raise ValueError("the sample has batch axes: use jax.vmap")
    if (scores := as_float(risk)).shape != (sample.rows,):
        raise ValueError(f"risk needs one score for each of the {sample.rows} rows, not shape {scores.shape}")
    check_rows(sample)
    if not is_traced(scores, sample):
        rule = {"the risk score is not a finite number": ~np.isfinite(scores)}
        refuse_bad_rows(rule, counts_of(sample) != 0, {"risk": np.asarray(scores)})
    return scores
