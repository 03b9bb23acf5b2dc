"""Any function of a fitted model, with a standard error and an interval."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxrel.inference._engine._status import MESSAGES, FitWarning, Status, has_estimate
from jaxrel.inference._intervals._bootstrap import moves_interval, percentiles, replicates_of, resample, simulate
from jaxrel.inference._intervals._delta import (
    Scale,
    critical_value,
    delta_error,
    distant_points,
    infer_scale,
    linearised,
    wald_interval,
)
from jaxrel.inference._intervals._profile import Survey, profile_interval, survey_points
from jaxrel.inference._intervals._solution import Solution, for_each_fit
from jaxrel.numerics.internal import (
    Array,
    PyTree,
    Report,
    as_float,
    check_level,
    check_quantity,
    is_traced,
    lazy_filter_jit,
    run_once,
    suggest,
    text_table,
    whole_number,
)

Range = tuple[ArrayLike, ArrayLike]
Rows = list[Sequence[str | float]]  # of a text table
# From new data and the key that made them: a model, and the status of its fit.
Refit = Callable[[PyTree, jax.Array], tuple[PyTree, jax.Array]]

_METHODS = ("delta", "profile", "bootstrap")


class Estimate(eqx.Module):
    """A quantity with its standard error and a two-sided interval, each shaped like the quantity.

    Args:
        value: The estimate: an array, or a pytree of them.
        stderr: Its standard error, or its posterior standard deviation. NaN where there is none.
        lower: The lower limit of the interval.
        upper: The upper limit.
        missing: The bootstrap refits or posterior draws that gave no value. The interval comes from the rest.
        level: The probability with which the interval is meant to hold the truth.
        method: How the interval was formed.
    """

    value: PyTree
    stderr: PyTree
    lower: PyTree
    upper: PyTree
    _: dataclasses.KW_ONLY
    missing: PyTree = 0
    level: float = eqx.field(static=True, default=0.95)
    method: str = eqx.field(static=True, default="")

    def __repr__(self) -> str:
        """One line for one number, so that it reads well inside a dict."""
        if not self._is_concrete() or not eqx.is_array_like(self.value) or np.ndim(self.value) or self._lost:
            return str(self)
        numbers = {"value": self.value, "stderr": self.stderr, "lower": self.lower, "upper": self.upper}
        shown = (f"{name}={np.nan if number is None else number:.6g}" for name, number in numbers.items())
        return f"Estimate({', '.join(shown)}, level={self.level})"

    @property
    def _lost(self) -> int:
        return int(np.asarray(self.missing).sum())

    def _is_concrete(self) -> bool:
        return not is_traced(self) and all(map(eqx.is_array_like, jax.tree.leaves(self)))

    def __str__(self) -> str:
        if not self._is_concrete():
            return "Estimate(traced)"
        percent = f"{100 * self.level:g}%"
        rows: Rows = [(self.method, "estimate", "std. error", f"{percent} lower", f"{percent} upper")]
        stderr = jax.tree.map(lambda value: value * np.nan, self.value) if self.stderr is None else self.stderr
        others = map(jax.tree.leaves, (stderr, self.lower, self.upper))
        for (path, value), *rest in zip(jax.tree.leaves_with_path(self.value), *others, strict=True):
            name, columns = jax.tree_util.keystr(path, simple=True, separator="."), np.stack([value, *rest], axis=-1)
            rows += [(element_name(name, index), *columns[index]) for index in np.ndindex(np.shape(value))]
        notes = [f"... and {len(rows) - 41:,} more rows"] if len(rows) > 41 else []
        notes += [f"{self._lost:,} refits gave no estimate"] if self._lost else []
        return "\n".join([text_table(rows[:41]), *notes])


def element_name(name: str, index: tuple[int, ...]) -> str:
    return name + (str(list(index)) if index else "")


@dataclasses.dataclass(frozen=True)
class Request:
    """The arguments of `FitResult.estimate`."""

    fn: Callable[[PyTree], PyTree]
    level: float
    method: str
    bounds: Range | None
    key: jax.Array | None
    replicates: int
    scheme: PyTree
    progress: Report | None

    def __post_init__(self) -> None:
        check_quantity(self.fn)
        check_level(self.level)
        if self.method not in _METHODS:
            raise ValueError(f"there is no method {self.method!r}: {suggest(self.method, _METHODS)}")
        if self.scheme is not None and self.method != "bootstrap":
            raise ValueError("a scheme is for method='bootstrap'")
        whole_number("replicates", self.replicates, least=2)

    def quantity(self, model: PyTree) -> PyTree:
        return jax.tree.map(as_float, self.fn(model))

    def scale(self, point: PyTree) -> Scale | None:
        """The declared range of each element of this value of `fn`."""
        shape = ravel_pytree(point)[0].shape
        return None if self.bounds is None else Scale(*(jnp.broadcast_to(as_float(end), shape) for end in self.bounds))

    def estimate(
        self, point: PyTree, converged: jax.Array, spread: Sequence[jax.Array], missing: jax.Array
    ) -> Estimate:
        """The answer, from a value of `fn` and the standard errors and limits of its elements."""
        value, unravel = ravel_pytree(point)
        columns = jnp.where(converged, jnp.stack([value, *spread]), jnp.nan)
        return Estimate(*map(unravel, columns), missing=missing, level=self.level, method=self.method)

    def lost_refits(self, found: Estimate) -> str | None:
        """A warning, if too many refits failed."""
        if not moves_interval(int(found.missing) / self.replicates, self.level):
            return None
        lost = f"{int(found.missing):,} of {self.replicates:,}"
        return f"{lost} bootstrap refits gave no estimate, enough to move the interval"


def estimate(solution: Solution, request: Request) -> Estimate:
    """The answer for a fit, or for each of a batch of fits."""
    if request.method == "profile":
        solution.refuse_robust("a profile interval")
    if request.method == "bootstrap" and (solution.errors == "cluster-robust" or request.scheme is not None):
        solution.refuse_robust("this bootstrap")
    if shape := solution.status.shape:
        key = jax.random.key(0) if request.key is None else request.key

        def of_member(member: Solution, index: jax.Array) -> Estimate:
            return _one(member, dataclasses.replace(request, key=jax.random.fold_in(key, index), progress=None))

        indices = np.arange(solution.status.size).reshape(shape)
        return for_each_fit(of_member, solution, indices, progress=request.progress)

    if request.method == "bootstrap":
        found = _one(solution, request)
    else:
        found = run_once(lambda solution: _one(solution, request), solution)
    if not is_traced(found) and solution.converged and (doubt := doubt_of(solution, found, request)):
        warnings.warn(doubt, FitWarning, stacklevel=3)
    return found


def _one(solution: Solution, request: Request) -> Estimate:
    if request.method != "bootstrap":
        return _from_likelihood(solution, request)
    if solution.data is None:
        raise ValueError("the bootstrap needs the data, which maximize does not see: use fit, or method='profile'")

    def refit(data: PyTree, _: jax.Array) -> tuple[PyTree, jax.Array]:
        model, found = solution.refit(data)
        return model, found.status

    return bootstrap_estimate(solution.model, solution.converged, solution.data, refit, request)


def _from_likelihood(solution: Solution, request: Request) -> Estimate:
    """A delta or profile interval."""
    problem, x = solution.problem, solution.x
    distant = distant_points(x, solution.covariance, problem.space.logarithmic)
    covariance = jnp.where(solution.is_interior, solution.covariance, jnp.nan)

    def quantity(x: jax.Array) -> PyTree:
        return request.quantity(problem.model(x))

    def at(x: jax.Array) -> jax.Array:
        return ravel_pytree(quantity(x))[0]

    if request.method == "delta":
        point, slopes = linearised(quantity, x)
        value = ravel_pytree(point)[0]
        stderr = delta_error(value, slopes, covariance)
        scale = request.scale(point) or infer_scale(jax.vmap(at)(distant))
        limits = wald_interval(value, stderr, scale.lower, scale.upper, request.level)
    else:
        # `fn` is compiled anew at each place that calls it, so one call serves all that precedes the searches.
        critical = critical_value(request.level)
        accepted, n = survey_points(solution, critical), 1 + len(distant)
        points, slopes = jax.vmap(lambda x: linearised(quantity, x))(jnp.vstack([x, distant, accepted]))
        point = jax.tree.map(lambda leaf: leaf[0], points)
        values = jax.vmap(lambda point: ravel_pytree(point)[0])(points)
        stderr, scale = delta_error(values[0], slopes[0], covariance), request.scale(point) or infer_scale(values)
        limits = profile_interval(solution, at, Survey(accepted, values[n:], slopes[n:]), scale, critical)
    return request.estimate(point, solution.converged, [stderr, *limits], jnp.zeros((), int))


def bootstrap_estimate(model: PyTree, converged: jax.Array, data: PyTree, refit: Refit, request: Request) -> Estimate:
    """A percentile interval, from refits of the resampled data or of data that the request's scheme simulates."""

    def replicate(key: jax.Array) -> jax.Array:
        drawn = resample(key, data) if request.scheme is None else simulate(key, request.scheme, model)
        refitted, status = refit(drawn, key)
        return jnp.where(has_estimate(status), ravel_pytree(request.quantity(refitted))[0], jnp.nan)

    point = lazy_filter_jit(lambda model: request.quantity(model))(model)
    *spread, missing = spread_of_refits(
        replicates_of(replicate, request.key, request.replicates, request.progress), request.level
    )
    return request.estimate(point, converged, spread, missing)


@lazy_filter_jit
def spread_of_refits(values: Array, level: float) -> tuple[jax.Array, ...]:
    """The standard error and the limits of each column, and the number of rows with a NaN."""
    tails = as_float([(1 - level) / 2, (1 + level) / 2])
    limits = jax.vmap(lambda column: percentiles(column, jnp.ones_like(column), tails, "outward"), 1, 1)(values)
    stderr = jnp.where(jnp.isinf(values).any(axis=0), jnp.inf, jnp.nanstd(values, axis=0, ddof=1))
    return stderr, *limits, jnp.isnan(values).any(axis=1).sum()


def doubt_of(solution: Solution, found: Estimate, request: Request) -> str | None:
    """A warning, if the interval deserves one."""
    if lost := request.lost_refits(found):
        return f"{lost}, which comes from the rest: prefer method='profile'"
    if solution.problem.edges and request.scheme is None:
        return (
            f"{', '.join(dict(solution.problem.edges))} is the earliest failure, and this interval does not carry its "
            "uncertainty, which matters for early lives: use method='bootstrap' with a scheme"
        )
    if any(np.isnan(leaf).any() for leaf in jax.tree.leaves((found.lower, found.upper))):
        cause = "the function is not finite and smooth there, or a search failed"
        if solution.status == Status.ON_BOUNDARY and request.method == "delta":
            cause = MESSAGES[Status.ON_BOUNDARY]
        return f"the {request.method} method gave no interval for some values: {cause}"
    return None
