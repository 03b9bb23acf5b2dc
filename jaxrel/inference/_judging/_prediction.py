"""Concordance and the Brier score, which judge the predictions of any model against censored lifetimes."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample
from jaxrel.data.internal import Column, check_sample, label_codes, numeric_column, ranks, refuse_bad_rows
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import draws_shape, unpaired
from jaxrel.inference._engine._status import FitWarning
from jaxrel.inference._intervals._delta import wald_interval
from jaxrel.inference._intervals._estimate import Estimate
from jaxrel.numerics.internal import (
    Array,
    Numbers,
    PyTree,
    as_float,
    broadcasts,
    check_level,
    is_traced,
    last_tied,
    lazy_filter_jit,
    merged,
)


def concordance(
    sample: Sample, *, risk: Column, strata: Column | None = None, cluster: Column | None = None, level: float = 0.95
) -> Estimate:
    """Harrell's C: of the pairs in which one unit failed while the other was at risk, the share that `risk` gets right.

    A tie in risk counts a half, and two failures at one age are no pair. A unit that is censored at an age was at risk
    at it. The standard error is the infinitesimal jackknife, for given risks. The work grows as n log n. Under `jit`,
    data without a pair or with a bad row give NaN. Heavy censoring raises C, so compare models on the same rows.

    Args:
        sample: Exact and right-censored rows, with any counts and entries.
        risk: A number for each row, higher for an earlier failure: a linear predictor, or minus a median life.
        strata: A label for each row. Only units with the same label are paired.
        cluster: A label for each row, for the standard error, where rows are dependent or one unit has several.
        level: The confidence level of the interval, which is formed on the log odds.

    >>> round(float(concordance(Sample.from_times([1.0, 2.0, 3.0], event=[1, 1, 0]), risk=[9, 5, 5]).value), 6)
    0.833333
    """
    _check(sample, "concordance", level)
    values = _column("risk", risk, sample, ())
    refuse_bad_rows({"the risk is NaN": values != values}, sample.count != 0, {"risk": values})
    labels = {"strata": strata, "cluster": cluster}
    codes = (None if each is None else label_codes(name, each, (sample.rows,)) for name, each in labels.items())
    found = _estimate(*_concordance(sample, as_float(values), *codes), level)
    if not is_traced(found) and np.isnan(found.value):
        raise ValueError("there is no pair to compare: no unit failed while another was at risk and outlived it")
    return found


@lazy_filter_jit
@broadcasts
def _concordance(
    sample: Sample, risk: jax.Array, strata: Array | None, cluster: Array | None
) -> tuple[jax.Array, jax.Array]:
    used, rows, failed = sample.count != 0, sample.rows, sample.event
    count = jnp.where(used & (jnp.isnan(sample.time) | jnp.isnan(risk)), jnp.nan, sample.count)
    time, entry, risk = jax.lax.stop_gradient([jnp.where(used, x, 0.0) for x in (sample.time, sample.entry, risk)])
    # A list in order of age, of exits and then entries. At one age the failures come first, unless one is at its entry.
    if late := "entry" in sample.features:
        ages = jnp.concatenate(merged(time, entry))
        age = ranks(ages)
        at_entry = jnp.zeros(2 * rows, bool).at[age[:rows]].max(used & failed & (age[:rows] == age[rows:]))
        keys = 3 * age + jnp.concatenate([2 - failed, jnp.where(at_entry[age[rows:]], 0, 2)])
    else:
        keys = 3 * ranks(merged(time)[0]) + 2 - failed
    group = jnp.tile(jnp.zeros(rows, int) if strata is None else ranks(strata), 1 + late)
    order = jnp.lexsort((keys, group))
    place = jnp.zeros_like(order).at[order].set(jnp.arange(len(order)), unique_indices=True)

    def run(*columns: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Where the run of equal entries that holds each one starts and ends in the list."""
        new = jnp.append(True, jnp.stack([jnp.diff(column[order]) != 0 for column in columns]).any(axis=0))
        places = jnp.arange(len(order))
        ends = jax.lax.cummin(jnp.where(jnp.append(new[1:], True), places + 1, len(order)), reverse=True)
        return jax.lax.cummax(jnp.where(new, places, 0))[place], ends[place]

    (tie_start, tie_end), (first, last) = run(group, keys), run(group)
    rank = ranks(risk)
    listed = jnp.tile(rank, 1 + late)[order]

    def weights(at_exit: jax.Array, at_entry: jax.Array) -> jax.Array:
        return (jnp.concatenate([at_exit, at_entry]) if late else at_exit)[order]

    # A row is in pairs as the failure, with all who are at risk, and as the survivor, with the failures that it saw.
    lower, equal, at_risk = _by_rank(listed, weights(count, -count), tie_end[:rows], last[:rows], rank)
    since = tie_start[rows:] if late else first
    until = jnp.maximum(tie_start[:rows], since)
    milder, alike, seen = _by_rank(listed, weights(count * failed, 0 * count), since, until, rank)
    right = failed * (lower + equal / 2) + (seen - milder - alike / 2)
    pairs = failed * at_risk + seen
    value = jnp.sum(count * right) / jnp.sum(count * pairs)
    return value, _spread(2 * (right - value * pairs) / jnp.sum(count * pairs), count, cluster)


def _by_rank(
    listed: jax.Array, weights: jax.Array, start: jax.Array, end: jax.Array, rank: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """For each query, the weight in [start, end) of a list whose rank is lower than its own, is equal, and is any.

    This is a wavelet matrix (Claude and Navarro, 2012). For each bit of the ranks, from the highest, the list is split
    stably into zeros and ones, and each range follows the entries that so far match its own rank.
    """

    def between(values: jax.Array, ends: jax.Array) -> jax.Array:
        sums = jnp.append(0, jnp.cumsum(values))
        return sums[ends[1]] - sums[ends[0]]

    def split(state: PyTree, bit: jax.Array) -> tuple[PyTree, None]:
        listed, weights, ends, lower = state
        zero, one = listed >> bit & 1 == 0, rank >> bit & 1 == 1
        lower += jnp.where(one, between(weights * zero, ends), 0.0)
        zeros = jnp.append(0, jnp.cumsum(zero))
        place = jnp.where(zero, zeros[:-1], zeros[-1] + jnp.arange(len(zero)) - zeros[:-1])
        listed, weights = (jnp.zeros_like(x).at[place].set(x, unique_indices=True) for x in (listed, weights))
        return (listed, weights, jnp.where(one, zeros[-1] + ends - zeros[ends], zeros[ends]), lower), None

    ends, bits = jnp.stack([start, end]), jnp.arange(max(len(rank) - 1, 1).bit_length())[::-1]
    (_, parted, matching, lower), _ = jax.lax.scan(split, (listed, weights, ends, jnp.zeros(len(rank))), bits)
    return lower, between(parted, matching), between(weights, ends)


def brier_score(
    sample: Sample,
    times: Numbers,
    *,
    survival: Distribution | Column,
    cluster: Column | None = None,
    level: float = 0.95,
) -> Estimate:
    """The mean squared error of predicted reliabilities at each of `times`, weighted for censoring (Graf et al., 1999).

    A unit that failed at T <= t adds S(t)^2 / G(T-), one that is seen to outlive t adds (1 - S(t))^2 / G(t), and the
    sum is divided by all units. G is the Kaplan-Meier curve of the censoring, which must not depend on the covariates.
    At one age, failures precede censoring. Lower is better: 0.25 is what a guess of one half scores. The standard
    error is the infinitesimal jackknife, with G's part, for given predictions. Once G is 0 the score is NaN.

    Args:
        sample: Exact and right-censored rows, with any counts, observed from new.
        times: One age, or an array of them.
        survival: A law, whose parameters may have a value for each row, or reliabilities of shape (rows, *times).
        cluster: A label for each row, for the standard error, where rows are dependent.
        level: The confidence level of the interval, which is formed on the log odds.

    >>> round(float(brier_score(Sample.from_times([1.0, 3.0]), 2.0, survival=[0.2, 0.6]).value), 6)
    0.1
    """
    _check(sample, "brier_score", level)
    times = as_float(times)
    if not is_traced(times) and not np.isfinite(times).all():
        raise ValueError(f"times must be finite, not {times}")
    if isinstance(survival, Distribution):
        if (shape := draws_shape(survival, ())) not in ((), (sample.rows,)):
            raise ValueError(unpaired(survival, shape, sample))
        chances = _reliabilities(survival, times.ravel(), sample.rows)
    else:
        chances = as_float(_column("survival", survival, sample, times.shape)).reshape(sample.rows, -1)
    rules = {
        "the predicted reliability is not in [0, 1]": ~((chances >= 0) & (chances <= 1)).all(axis=1),
        "the unit entered late, which the Brier score does not allow for": sample.entry > 0,
    }
    bad = refuse_bad_rows(rules, sample.count != 0, {"time": sample.time})
    sample = sample if bad is None else sample.with_count(jnp.where(bad, jnp.nan, sample.count))
    codes = None if cluster is None else label_codes("cluster", cluster, (sample.rows,))
    value, stderr = _brier(sample, times.ravel(), chances, codes)
    found = _estimate(value.reshape(times.shape), stderr.reshape(times.shape), level)
    if not is_traced(found) and (late := np.isnan(found.value)).any():
        message = (
            f"the Brier score is NaN from age {np.asarray(times)[late].min():g}, by which the last units were censored"
        )
        warnings.warn(message, FitWarning, stacklevel=2)
    return found


@lazy_filter_jit
def _reliabilities(law: Distribution, times: jax.Array, rows: int) -> jax.Array:
    return jax.vmap(lambda t: law.sf(jnp.full(rows, t)), out_axes=1)(times)


@lazy_filter_jit
@broadcasts
def _brier(sample: Sample, times: jax.Array, chances: jax.Array, cluster: Array | None) -> tuple[jax.Array, jax.Array]:
    used, failed = sample.count != 0, sample.event
    count = jnp.where(used & jnp.isnan(sample.time), jnp.nan, sample.count)
    (time,) = merged(jax.lax.stop_gradient(jnp.where(used, sample.time, 0.0)))
    order = jnp.lexsort((~failed, time))

    def score(count: jax.Array, t: jax.Array, chance: jax.Array) -> jax.Array:
        # One row after another, the factors of tied censorings multiply to the Kaplan-Meier factor of their age.
        weight, lost, chance = count[order], ~failed[order] & used[order], jnp.where(used, chance, 0.0)[order]
        past, left = time[order] <= last_tied(t), jnp.cumsum(weight[::-1])[::-1]
        rest = jnp.append(left[1:], 0.0)
        passed_on = lost & past & (rest > 0)
        growth = jnp.cumsum(jnp.log1p(jnp.where(passed_on, weight, 0.0) / jnp.where(passed_on, rest, 1.0)))
        errors = jnp.where(past, jnp.where(lost, 0.0, chance**2), (1 - chance) ** 2)
        return jnp.where(
            (lost & past & (rest == 0)).any(), jnp.nan, jnp.sum(weight * jnp.exp(growth) * errors) / left[0]
        )

    values, slopes = jax.vmap(jax.value_and_grad(score), (None, 0, 1))(count, times, chances)
    spreads = jax.vmap(_spread, (0, None, None))(jnp.where(used, slopes, 0.0), count, cluster)
    return values, jnp.where(jnp.isnan(values), jnp.nan, spreads)


def _spread(slopes: jax.Array, count: jax.Array, cluster: Array | None) -> jax.Array:
    """The infinitesimal jackknife's standard error, from the derivatives of a statistic in the counts."""
    if cluster is None:
        return jnp.sqrt(jnp.sum(count * slopes**2))
    return jnp.sqrt(jnp.sum(jax.ops.segment_sum(count * slopes, ranks(cluster), len(count)) ** 2))


def _estimate(value: jax.Array, stderr: jax.Array, level: float) -> Estimate:
    return Estimate(value, stderr, *wald_interval(value, stderr, 0.0, 1.0, level), level=level, method="jackknife")


def _check(sample: Sample, caller: str, level: float) -> None:
    check_sample(sample)
    check_level(level)
    if sample.batch_shape:
        raise ValueError(f"{caller} takes one sample, not a batch: map it with jax.vmap or jaxrel.batch")
    if "cutoff" in sample.features:
        raise ValueError(f"{caller} does not allow for right truncation, and the sample has a cutoff")
    if not is_traced(sample):
        lower, upper, count = map(np.asarray, (sample.lower, sample.upper, sample.count))
        rule = {f"{caller} needs the exact age of each failure": (lower < upper) & (upper < np.inf)}
        refuse_bad_rows(rule, count != 0, {"lower": lower, "upper": upper})


def _column(name: str, values: Column, sample: Sample, trailing: tuple[int, ...]) -> Array:
    column = numeric_column(np, name, values)
    if column.shape != (sample.rows, *trailing):
        raise ValueError(
            f"{name} needs shape {(sample.rows, *trailing)}, with the sample's rows first, not {column.shape}"
        )
    return column
