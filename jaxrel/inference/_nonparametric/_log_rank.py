"""The log-rank test and its weighted and stratified forms.

The covariance of observed less expected failures is never formed. Its product with a vector takes one pass over the
rows, so conjugate gradients give the statistic of thousands of groups about as quickly as that of two.
"""

import warnings
from collections.abc import Callable, Hashable
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.sparse.linalg import cg
from jax.scipy.special import gammaincc
from jax.typing import ArrayLike

from jaxrel.data import Sample
from jaxrel.inference._engine._status import FitWarning
from jaxrel.inference._intervals._estimate import Rows
from jaxrel.inference._nonparametric._risk_sets import (
    Labels,
    RiskSets,
    before_each,
    check_rows,
    column_of,
    numbered,
    share,
    shown,
    standard_rows,
    used_by,
)
from jaxrel.numerics import log1mexp
from jaxrel.numerics.internal import (
    as_float,
    epsilon,
    is_traced,
    lazy_filter_jit,
    suggest,
    text_table,
    without_slope_at_zero,
)

_POWERS_OF_RISK = {"gehan": 1.0, "tarone_ware": 0.5}
_MOST_SHOWN = 20


class LogRankTest(eqx.Module):
    """The outcome of `log_rank_test`. `print` it for a table. Arrays run over the groups, in the order of `labels`.

    Attributes:
        statistic: The chi-square statistic.
        p_value: The chance of one as large if all groups have the same hazard.
        df: Its degrees of freedom, the rank of the covariance.
        units: The units of each group.
        observed: Its failures, each multiplied by the weight of its age.
        expected: Those that it would have if all groups had the same hazard.
        variance: The variance of observed less expected.
        labels: The groups.
        method: The name of the test.
    """

    statistic: jax.Array
    p_value: jax.Array
    df: jax.Array
    units: jax.Array
    observed: jax.Array
    expected: jax.Array
    variance: jax.Array
    labels: tuple[Hashable, ...] = eqx.field(static=True)
    method: str = eqx.field(static=True)

    def __repr__(self) -> str:
        if is_traced(self) or not eqx.is_array(self.df) or self.df.ndim:
            return f"LogRankTest(shape={np.shape(self.df)})"
        columns = np.array([self.units, self.observed, self.expected, self.variance])[:, :_MOST_SHOWN]
        with np.errstate(divide="ignore", invalid="ignore"):
            z = np.where(columns[3] > 0, (columns[1] - columns[2]) / np.sqrt(columns[3]), np.nan)
        rows: Rows = [("group", "units", "observed", "expected", "z")]
        rows += zip(map(shown, self.labels), *columns[:3].tolist(), z.tolist(), strict=False)
        more = [f"... and {len(self.labels) - _MOST_SHOWN:,} more"] * (len(self.labels) > _MOST_SHOWN)
        verdict = log_rank_in_words(float(self.statistic), int(self.df), float(self.p_value))
        cautions = [] if "weights" in self.method else log_rank_cautions(np.asarray(self.expected), int(self.df))
        return "\n".join([self.method, text_table(rows), *more, verdict, *cautions])


def log_rank_in_words(statistic: float, df: int, p_value: float) -> str:
    return f"chi-square {statistic:,.6g}, df {df:,}, p-value {'below 1e-30' if p_value < 1e-30 else f'{p_value:.4g}'}"


def log_rank_cautions(expected: np.ndarray, df: int) -> list[str]:
    """Each group adds about 1 / expected to the mean of the statistic, whose standard deviation is sqrt(2 df)."""
    rough = df and np.sum(1 / expected[expected > 0]) > 0.3 * np.sqrt(2 * df)
    return ["With so few failures in some groups, the p-value may be too small."] * bool(rough)


def log_rank_test(
    sample: Sample,
    group: Labels,
    *,
    rho: ArrayLike = 0.0,
    gamma: ArrayLike = 0.0,
    weights: Literal["gehan", "tarone_ware"] | None = None,
    strata: Labels | None = None,
    labels: Labels | None = None,
) -> LogRankTest:
    """Test whether groups have the same hazard at every age (Mantel, 1966; Harrington and Fleming, 1982).

    At an age with d failures of n units at risk, a group with the share p of those units expects d p of them. The
    differences are summed with a weight w, and have the covariance sum w^2 d (n - d) / (n - 1) (diag(p) - p p'). The
    statistic is their quadratic form, and is referred to chi-square with the rank of that covariance: one less than
    the number of groups, unless some are never at risk beside the others. With a rank of 0 the p-value is 1, and
    outside `jit` a `FitWarning` is given. Rows are as for `kaplan_meier`, and a count stands for that many units.
    The p-value is too small if the sum of 1 / expected over the groups is not well below sqrt(2 df).

    It works under `jit` and `vmap`, where an unsuitable row gives NaN, and is differentiable in counts and exponents.

    Args:
        sample: The lifetimes of all groups.
        group: The label of each row: text or numbers.
        rho: The weight is S^rho (1 - S)^gamma, for the pooled Kaplan-Meier estimate S just before each age. So
            `rho=1` stresses early differences, as the test of Peto and Peto does.
        gamma: Above 0, it stresses late differences.
        weights: In place of those, "gehan" has w = n and "tarone_ware" has w = sqrt(n).
        strata: A label for each row. Units are then compared only within their stratum, which has its own S.
        labels: All the groups, in the order wanted. By default they are sorted. They must be given if `group` is
            traced, unless it is boolean.

    >>> test = log_rank_test(Sample.from_times([1.0, 2.0, 3.0, 4.0]), ["old", "old", "new", "new"])
    >>> round(float(test.statistic), 6), int(test.df)
    (2.882353, 1)
    """
    method = _method(rho, gamma, weights, stratified=strata is not None)
    weighted = any(is_traced(power) or power != 0 for power in (rho, gamma))
    check_rows(sample, "log_rank_test", gaps_matter=weighted)
    names, index = groups_of(sample, group, labels)
    if len(names) < 2:
        raise ValueError(f"log_rank_test compares two or more groups, but the only labels are {list(names)}")
    if strata is not None and not is_traced(strata := column_of("strata", strata, sample.rows)):
        strata = numbered("strata", strata, used_by(sample), None)[1]
    exponents = (as_float(rho), as_float(gamma)) if weighted else None
    sample, (index, codes) = standard_rows(sample, index, strata)
    found = _test(sample, index, codes, exponents, _POWERS_OF_RISK.get(weights or ""), len(names))
    test = LogRankTest(*found, labels=names, method=method)  # type: ignore[misc, arg-type]
    if not is_traced(test) and not test.df:
        message = "no failure has two groups and a survivor at risk, so the log-rank test compares nothing"
        warnings.warn(message, FitWarning, stacklevel=2)
    return test


def groups_of(sample: Sample, group: Labels, labels: Labels | None) -> tuple[tuple[Hashable, ...], Any]:
    """The labels of the groups, and each row's place among them, which is -1 for padding."""
    return numbered("group", column_of("group", group, sample.rows), used_by(sample), labels)


def _method(rho: ArrayLike, gamma: ArrayLike, weights: str | None, *, stratified: bool) -> str:
    """The name of the test, once its options are known to be sound."""
    powers = {"rho": rho, "gamma": gamma}
    for name, power in powers.items():
        if np.ndim(power) or not (
            is_traced(power) or (np.isfinite(power) and (name == "rho" or np.less_equal(0, power)))
        ):
            raise ValueError(f"{name} must be one finite number{', at least 0' * (name == 'gamma')}, not {power!r}")
    given = [name if is_traced(x) else f"{name} {x:g}" for name, x in powers.items() if is_traced(x) or x != 0]
    title = "Stratified log-rank test" if stratified else "Log-rank test"
    if weights is None:
        return f"{title} with Fleming-Harrington weights ({', '.join(given)})" if given else title
    if weights not in _POWERS_OF_RISK:
        raise ValueError(f"there are no weights {weights!r}: {suggest(weights, _POWERS_OF_RISK)}")
    if given:
        raise ValueError(f"the weights {weights!r} take the place of rho and gamma: give one or the other")
    return f"{title} with {weights.title().replace('_', '-')} weights"


@lazy_filter_jit
def _test(
    sample: Sample,
    group: jax.Array,
    strata: jax.Array | None,
    exponents: tuple[jax.Array, jax.Array] | None,
    power: float | None,
    size: int,
) -> tuple[jax.Array, ...]:
    sets = RiskSets.of(sample, strata)
    n, d, count = sets.at_risk, sets.failures, sets.units
    validity = jnp.where(((group < 0) & (count != 0)).any(), jnp.nan, sets.validity)
    group = jnp.maximum(group, 0)

    def by_group(values: jax.Array) -> jax.Array:
        return jax.ops.segment_sum(count * values, group, size)

    weight = jnp.where(d > 0, _weights(sets, exponents, power), 0.0)
    observed, expected = sets.failed * weight[sets.stop - 1], sets.while_at_risk(share(weight * d, n))
    # Less than one failure, from a fractional count, has no ties to allow for.
    spread = weight**2 * d * jnp.where(sets.emptied, 0.0, share(n - d, n - jnp.where(d < 1, d, 1.0)))
    component, telling = _components(sets, spread > 0, group, size)
    each, both = share(spread, n), share(share(spread, n), n)
    exposure = sets.while_at_risk(each) * telling
    scale = jax.lax.stop_gradient(by_group(exposure))

    def covariance(x: jax.Array) -> jax.Array:
        own = x[group] * telling
        return by_group(own * exposure - telling * sets.while_at_risk(both * sets.over_risk_set(count * own)))

    df = size - jnp.sum(component == jnp.arange(size))
    alone = jax.ops.segment_sum(jnp.ones_like(component), component, size)[component] == 1
    excess = jnp.where(alone, 0.0, by_group(observed - expected))
    statistic = without_slope_at_zero(_quadratic_form(covariance, excess, scale, component) * validity, sample.count)
    tail = gammaincc(jnp.maximum(df, 1) / 2, jnp.where(df > 0, statistic, 1.0) / 2)
    variance = jnp.where(alone, 0.0, by_group(exposure) - _own_squares(sets, both, group, size))
    sums = (column * validity for column in (*map(by_group, (jnp.ones_like(count), observed, expected)), variance))
    return statistic, jnp.where(df > 0, tail, 1.0) * (1 + 0 * statistic), df, *sums


def _weights(sets: RiskSets, exponents: tuple[jax.Array, jax.Array] | None, power: float | None) -> jax.Array:
    if power is not None:
        return jnp.where(sets.failures > 0, sets.at_risk, 1.0) ** power
    if exponents is None:
        return jnp.ones_like(sets.time)

    def raised(log: jax.Array, exponent: jax.Array) -> jax.Array:
        empty = jnp.isneginf(log)
        return jnp.where(empty, 0.0 ** jax.lax.stop_gradient(exponent), jnp.exp(exponent * jnp.where(empty, 0.0, log)))

    before, _ = sets.log_survival()
    return raised(before, exponents[0]) * raised(log1mexp(before), exponents[1])


def _components(sets: RiskSets, informs: jax.Array, group: jax.Array, size: int) -> tuple[jax.Array, jax.Array]:
    """The least group that each is linked to by shared risk sets, and the rows at risk at a step that `informs`.

    The covariance is the Laplacian of this graph, so counting its components gives the rank without a tolerance.
    """
    rank, steps = before_each(informs.astype(int)), len(informs)
    start, stop = rank[sets.start], rank[sets.stop]
    telling = (start < stop) & (sets.units != 0)
    # Steps that one row spans belong to one block, and so do all the rows at risk within a block.
    opened, closed = (jax.ops.segment_sum(telling.astype(int), end, steps + 1) for end in (start + 1, stop))
    block = jnp.cumsum(jnp.cumsum(opened - closed) == 0)[start] - 1

    def spread(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        least, _ = state
        of_block = jnp.full(steps + 1, size).at[block].min(jnp.where(telling, least[group], size))
        merged = least.at[group].min(jnp.where(telling, of_block[block], size))
        return merged[merged], (merged != least).any()

    return jax.lax.while_loop(lambda state: state[1], spread, (jnp.arange(size), jnp.array(True)))[0], telling


def _quadratic_form(
    covariance: Callable[[jax.Array], jax.Array], excess: jax.Array, scale: jax.Array, component: jax.Array
) -> jax.Array:
    """u' V^- u, solved in units of sqrt(`scale`), with an eigenvalue of 1 in place of each component's 0."""
    size, length = len(scale), jnp.sqrt(jnp.where(scale > 0, scale, 1.0))
    null = length / jnp.sqrt(jax.ops.segment_sum(length**2, component, size))[component]

    @jax.jit  # the solver would trace it five times
    def product(x: jax.Array) -> jax.Array:
        return covariance(x / length) / length + null * jax.ops.segment_sum(null * x, component, size)[component]

    target = excess / length
    solution, _ = cg(product, target, tol=epsilon() ** 0.75, maxiter=20 + 4 * size)
    residual = target - product(solution)
    settled = jnp.sum(residual**2) <= epsilon() ** 0.75 * jnp.sum(target**2)
    return jnp.where(settled, jnp.sum(solution * (target + residual)), jnp.nan)


def _own_squares(sets: RiskSets, weight: jax.Array, group: jax.Array, size: int) -> jax.Array:
    """For each group, the sum over steps of the weight times the square of its units at risk."""
    steps, owner = jnp.concatenate([sets.start, sets.stop]), jnp.tile(group, 2)
    order = jnp.lexsort((steps, owner))
    steps, owner = steps[order], owner[order]
    at_risk = jnp.cumsum(jnp.concatenate([sets.units, -sets.units])[order])[:-1]
    terms = jnp.where(owner[1:] == owner[:-1], at_risk**2 * jnp.diff(before_each(weight)[steps]), 0.0)
    return jax.ops.segment_sum(terms, owner[1:], size)
