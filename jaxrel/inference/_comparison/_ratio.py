"""The likelihood-ratio test."""

import warnings
from collections.abc import Callable
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaincc
from jax.typing import ArrayLike

from jaxrel.data import Sample, Scheme
from jaxrel.data.internal import is_data
from jaxrel.inference._comparison._comparable import check_comparable
from jaxrel.inference._comparison._replicates import ObservedCensoring, p_values, require_estimate
from jaxrel.inference._engine._status import FitWarning, Status, has_estimate
from jaxrel.inference._intervals._bootstrap import replicates_of, simulate
from jaxrel.inference._intervals._solution import Solution
from jaxrel.inference._result import FitResult, solution_of
from jaxrel.numerics.internal import PyTree, epsilon, is_traced, lazy_filter_jit, parameters_of, suggest, whole_number

_METHODS = ("chi_square", "boundary", "bootstrap")
_SHORT_OF_LIMIT = 0.01  # how far below its supremum a search may end while it drifts towards the null


class LikelihoodRatioTest(eqx.Module):
    """The outcome of `likelihood_ratio_test`.

    Attributes:
        statistic: Twice the gain in log-likelihood.
        p_value: The chance of so large a gain if the null is true.
        missing: The bootstrap replicates that gave no statistic. The p-value comes from the rest.
        df: The number of extra parameters.
        method: How the p-value was found.
    """

    statistic: jax.Array
    p_value: jax.Array
    missing: jax.Array
    df: int = eqx.field(static=True)
    method: str = eqx.field(static=True)

    def __repr__(self) -> str:
        if is_traced(self) or not eqx.is_array(self.missing) or self.missing.ndim:
            return f"LikelihoodRatioTest(shape={np.shape(self.missing)})"
        lost = f", {int(self.missing):,} replicates without an estimate" if self.missing else ""
        return f"Likelihood ratio {self.statistic:.6g}, df {self.df}, p-value {self.p_value:.4g} ({self.method}{lost})"


def likelihood_ratio_test(
    null: FitResult,
    alternative: FitResult,
    *,
    method: Literal["chi_square", "boundary", "bootstrap"] = "chi_square",
    replicates: int = 2000,
    scheme: Scheme | PyTree = None,
    key: jax.Array | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> LikelihoodRatioTest:
    """Test a fit against a wider one to the same data, by 2 (loglik of `alternative` - loglik of `null`).

    That the null model is a special case of the other is for the caller to know. Different data, a null with as many
    parameters, or a null that fits better raise an error; under `jit` the data are not compared and the last gives NaN.

    Args:
        null: The fit of the narrower model.
        alternative: The fit of the wider model, with df more free parameters.
        method: "chi_square" refers the statistic to chi2(df). "boundary" is for a null that puts one parameter on the
            edge of its range, and takes an equal mixture of chi2(df - 1) and chi2(df). "bootstrap" simulates from the
            null and refits both: use it for small samples, several edges, a number of mixture components, or a
            parameter that starts the support.
        replicates: The number of simulated samples.
        scheme: How they are censored, as for `goodness_of_fit`; a dict of schemes for a dict of laws.
        key: Replicate i uses `fold_in(key, i)`. The default is `jax.random.key(0)`.
        progress: Called with `(done, total)` as replicates finish.
    """
    if method not in _METHODS:
        raise ValueError(f"there is no method {method!r}: {suggest(method, _METHODS)}")
    if scheme is not None and method != "bootstrap":
        raise ValueError("a scheme is for method='bootstrap'")
    for role, result in {"the null": null, "the alternative": alternative}.items():
        if not isinstance(result, FitResult):
            raise TypeError(f"{role} must be the result of fit or maximize, not a {type(result).__name__}")
        require_estimate(result, role)
        solution_of(result).refuse_robust("a likelihood-ratio test")
    narrow, wide = solution_of(null), solution_of(alternative)
    if not same_data(narrow.data, wide.data):
        raise ValueError("the two fits are to different data, so their likelihoods cannot be compared")
    check_comparable({"the null": null.model, "the alternative": alternative.model}, narrow.data)
    df = alternative.free_parameters - null.free_parameters
    if df < 1:
        raise ValueError(
            f"the null has {null.free_parameters} free parameters and the alternative {alternative.free_parameters}: "
            "pass the narrower fit first, or compare models that are not nested by rank_families"
        )
    if method != "bootstrap" and len(wide.problem.edges) != len(narrow.problem.edges):
        raise ValueError(
            "only one of the fits estimates a parameter that starts the support, whose gain is not that of one "
            "chi-square degree of freedom: use method='bootstrap'"
        )
    statistic, p_value = _asymptotic(null.loglik, alternative.loglik, df, method == "boundary")
    if not is_traced(statistic) and np.isnan(statistic):
        raise ValueError(
            f"the null fits better than the alternative (log-likelihood {null.loglik:.8g} against "
            f"{alternative.loglik:.8g}): the models are not nested, or the wider fit needs another start"
        )
    missing = jnp.zeros((), int)
    if method == "bootstrap":
        replicate = eqx.Partial(_replicate, narrow, wide, _schemes(narrow.data, wide.data, scheme))
        simulated = replicates_of(replicate, key, whole_number("replicates", replicates), progress)
        (p_value,), missing = p_values(statistic[None], simulated)
    elif method == "chi_square" and not is_traced(null, alternative) and _null_on_edge(null, alternative):
        message = "the null is on the edge of the alternative, where chi-square is wrong: use method='boundary'"
        warnings.warn(f"{message} or 'bootstrap'", FitWarning, stacklevel=2)
    return LikelihoodRatioTest(statistic, p_value, missing, df, method)


def same_data(first: PyTree, second: PyTree) -> bool:
    """False if two pytrees of samples are known to hold different units, however these are ordered and grouped."""
    if first is None or second is None or is_traced(first, second):
        return True
    first, second = (
        [one.response_data() for one in jax.tree.leaves(data, is_leaf=is_data)] for data in (first, second)
    )
    if not all(isinstance(one, Sample) for one in first + second):
        return bool(eqx.tree_equal(first, second))
    (rows, count), (other_rows, other_count) = _pooled(first), _pooled(second)
    return np.array_equal(rows, other_rows) and np.allclose(count, other_count, rtol=100 * epsilon(), atol=0)


def _pooled(samples: list[Sample]) -> tuple[np.ndarray, np.ndarray]:
    table = np.hstack([[one.lower, one.upper, one.entry, one.cutoff, one.cause_bits, one.count] for one in samples])
    table = table[:, table[-1] > 0]
    rows, slot = np.unique(table[:-1], axis=1, return_inverse=True)
    return rows, np.bincount(slot.ravel(), table[-1])


def _null_on_edge(null: FitResult, alternative: FitResult) -> bool:
    """Whether the null holds a parameter at an end of its range, lacks one that has an end, or merges ordered ones."""
    space, values = solution_of(alternative).problem.space, null.params
    held = {name: span for name, span in space.ranges.items() if name in values and name not in null.labels}
    ordered = {name for slot in space.slots if slot.after is not None for name in slot.names}
    merged = {name for slot in solution_of(null).problem.space.slots if len(slot.names) > 1 for name in slot.names}
    closed = [sum(one.constraint.closed for one in parameters_of(fit.model)) for fit in (null, alternative)]
    return (
        bool(ordered & merged)
        or closed[0] < closed[1]
        or any(np.isin(values[name], [span.lower, span.upper]).any() for name, span in held.items())
    )


def _statistic(null: jax.Array, alternative: jax.Array, slack: ArrayLike = 0.0) -> jax.Array:
    """0 for a gain within rounding, and NaN for a loss beyond it."""
    gain, noise = alternative - null, epsilon() ** 0.75 * (1 + jnp.abs(null))
    return jnp.where(gain > noise, 2 * gain, jnp.where(gain >= -(10 * noise + slack), 0.0, jnp.nan))


@lazy_filter_jit
def _asymptotic(null: jax.Array, alternative: jax.Array, df: int, boundary: bool) -> tuple[jax.Array, jax.Array]:
    statistic = _statistic(null, alternative)
    tail = gammaincc(df / 2, statistic / 2)
    if boundary:
        tail = (tail + (gammaincc((df - 1) / 2, statistic / 2) if df > 1 else statistic == 0)) / 2
    return statistic, tail


def _schemes(data: PyTree, other: PyTree, scheme: PyTree) -> PyTree:
    if data is None or other is None:
        raise ValueError("the bootstrap needs the data, which maximize does not see: use fit")
    if len({jax.tree.structure(one, is_leaf=is_data) for one in (data, other)}) > 1:
        raise ValueError("the bootstrap needs both fits to group the data alike: state the null with shared=")
    return jax.tree.map(ObservedCensoring.of, data, is_leaf=is_data) if scheme is None else scheme


def _replicate(null: Solution, alternative: Solution, scheme: PyTree, key: jax.Array) -> jax.Array:
    drawn = simulate(key, scheme, null.model)
    (_, narrow), (_, wide) = null.refit(drawn), alternative.refit(drawn)
    # Under the null the wider fit often drifts to a limit. Its supremum counts: leaving it out would bias the test.
    drifts = jnp.isin(wide.status, jnp.array([Status.NO_FINITE_MAXIMUM, Status.NOT_IDENTIFIED, Status.UNBOUNDED]))
    statistic = _statistic(-narrow.value, -wide.value, drifts * _SHORT_OF_LIMIT)
    return jnp.where(has_estimate(narrow.status) & (has_estimate(wide.status) | drifts), statistic, jnp.nan)[None]
