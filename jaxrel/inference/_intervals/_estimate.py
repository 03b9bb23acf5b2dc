"""Any function of a fitted model, with a standard error and an interval."""

import dataclasses
import statistics
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxrel.inference._engine._status import FitWarning, Status
from jaxrel.inference._intervals._bootstrap import bootstrap_values
from jaxrel.inference._intervals._profile import Survey, profile_interval, survey_points
from jaxrel.inference._intervals._scales import Scale, distant_points, infer_scale
from jaxrel.inference._intervals._summary import element_name
from jaxrel.numerics import batch
from jaxrel.numerics.internal import (
    as_float,
    check_level,
    check_quantity,
    is_traced,
    run_once,
    spread_of,
    suggest,
    text_table,
    whole_number,
)

if TYPE_CHECKING:
    from jaxrel.inference._result import FitResult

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

    value: Any
    stderr: Any
    lower: Any
    upper: Any
    _: dataclasses.KW_ONLY
    missing: Any = 0
    level: float = eqx.field(static=True, default=0.95)
    method: str = eqx.field(static=True, default="")

    def __repr__(self) -> str:
        """One line for one number, so that it reads well inside a dict."""
        if not self._is_concrete() or not eqx.is_array_like(self.value) or np.ndim(self.value) or np.any(self.missing):
            return str(self)
        numbers = {name: getattr(self, name) for name in ("value", "stderr", "lower", "upper")}
        shown = (f"{name}={np.nan if number is None else number:.6g}" for name, number in numbers.items())
        return f"Estimate({', '.join(shown)}, level={self.level})"

    def _is_concrete(self) -> bool:
        return not is_traced(self) and all(map(eqx.is_array_like, jax.tree.leaves(self)))

    def __str__(self) -> str:
        if not self._is_concrete():
            return "Estimate(traced)"
        percent = f"{100 * self.level:g}%"
        rows: list[Any] = [(self.method, "estimate", "std. error", f"{percent} lower", f"{percent} upper")]
        stderr = jax.tree.map(lambda value: value * np.nan, self.value) if self.stderr is None else self.stderr
        others = map(jax.tree.leaves, (stderr, self.lower, self.upper))
        for (path, value), *rest in zip(jax.tree.leaves_with_path(self.value), *others, strict=True):
            name, columns = jax.tree_util.keystr(path, simple=True, separator="."), np.stack([value, *rest], axis=-1)
            rows += [(element_name(name, index), *columns[index]) for index in np.ndindex(np.shape(value))]
        notes = [f"... and {len(rows) - 41:,} more rows"] if len(rows) > 41 else []
        notes += [f"{int(np.sum(self.missing)):,} refits gave no estimate"] if np.any(self.missing) else []
        return "\n".join([text_table(rows[:41]), *notes])


@dataclasses.dataclass(frozen=True)
class Request:
    """The arguments of `FitResult.estimate`."""

    fn: Callable[[Any], Any]
    level: float
    method: str
    bounds: tuple[Any, Any] | None
    key: jax.Array | None
    replicates: int
    scheme: Any
    progress: Callable[[int, int], None] | None


def critical_value(level: float) -> float:
    """The z for which a standard normal variable lies in (-z, z) with this probability."""
    return -statistics.NormalDist().inv_cdf((1 - level) / 2)


@eqx.filter_jit
def wald_interval(
    value: jax.Array, stderr: jax.Array, lower: Any, upper: Any, level: float
) -> tuple[jax.Array, jax.Array]:
    """value -+ z stderr, formed on the scale that maps (lower, upper) to the real line."""
    scale = Scale(as_float(lower), as_float(upper))
    centre, reach = scale.to_line(value), critical_value(level) * stderr * scale.slope(value)
    # A value that has rounded onto a bound has no place on the line, but then the plain interval is as good.
    plain = jnp.isinf(centre) | (stderr == 0) | (value < lower) | (value > upper)
    ends = [
        jnp.where(plain, value + side * critical_value(level) * stderr, scale.from_line(centre + side * reach))
        for side in (-1, 1)
    ]
    return ends[0], ends[1]


def estimate(result: "FitResult", request: Request) -> Estimate:
    check_quantity(request.fn)
    check_level(request.level)
    if request.method not in _METHODS:
        raise ValueError(f"there is no method {request.method!r}: {suggest(request.method, _METHODS)}")
    if request.scheme is not None and request.method != "bootstrap":
        raise ValueError("a scheme is for method='bootstrap'")
    whole_number("replicates", request.replicates, least=2)
    key = jax.random.key(0) if request.key is None else request.key

    if shape := result.status.shape:
        quiet = dataclasses.replace(request, progress=None)
        members = jax.tree.map(lambda leaf: leaf.reshape(result.status.size, *leaf.shape[len(shape) :]), result)
        each = batch(lambda i, member: _one(member, quiet, jax.random.fold_in(key, i)), progress=request.progress)
        return jax.tree.map(
            lambda leaf: leaf.reshape(shape + leaf.shape[1:]), each(np.arange(result.status.size), members)
        )

    if request.method == "bootstrap":
        found = _one(result, request, key)
    else:
        found = run_once(lambda result: _one(result, request, key), result)
    if not is_traced(found) and result.converged:
        _warn_if_doubtful(result, found, request)
    return found


def _one(result: "FitResult", request: Request, key: jax.Array) -> Estimate:
    problem, x = result._problem, result._x

    def flat(model: Any) -> jax.Array:
        return ravel_pytree(jax.tree.map(as_float, request.fn(model)))[0]

    def at(x: jax.Array) -> jax.Array:
        return flat(problem.model(x))

    def with_slopes(x: jax.Array) -> tuple[Any, jax.Array]:
        point, linear = jax.linearize(lambda x: jax.tree.map(as_float, request.fn(problem.model(x))), x)
        return point, jax.vmap(lambda direction: ravel_pytree(linear(direction))[0], out_axes=1)(jnp.eye(len(x)))

    def stderr_of(value: jax.Array, slopes: jax.Array) -> jax.Array:
        regular = jnp.isfinite(value) & (result.status != Status.ON_BOUNDARY)
        return jnp.where(regular, spread_of(slopes, result._x_covariance), jnp.nan)

    def given_scale(value: jax.Array) -> Scale | None:
        if request.bounds is None:
            return None
        return Scale(*(jnp.broadcast_to(as_float(bound), value.shape) for bound in request.bounds))

    missing = jnp.zeros((), int)
    if request.method == "bootstrap":
        point = jax.jit(lambda model: jax.tree.map(as_float, request.fn(model)))(result.model)
        value, unravel = ravel_pytree(point)
        values = bootstrap_values(result, flat, key, request.replicates, request.scheme, request.progress)
        stderr, lower, upper, missing = _percentiles(values, request.level)
    elif request.method == "delta":
        point, slopes = with_slopes(x)
        value, unravel = ravel_pytree(point)
        stderr = stderr_of(value, slopes)
        distant = distant_points(x, result._x_covariance, problem.space.logarithmic)
        scale = given_scale(value) or infer_scale(jax.vmap(at)(distant))
        lower, upper = wald_interval(value, stderr, scale.lower, scale.upper, request.level)
    else:
        # `fn` is compiled anew at each place that calls it, so one call serves all that precedes the searches.
        distant = distant_points(x, result._x_covariance, problem.space.logarithmic)
        critical = critical_value(request.level)
        accepted, n = survey_points(result, critical), 1 + len(distant)
        points, slopes = jax.vmap(with_slopes)(jnp.vstack([x, distant, accepted]))
        value, unravel = ravel_pytree(jax.tree.map(lambda leaf: leaf[0], points))
        values = jax.vmap(lambda point: ravel_pytree(point)[0])(points)
        stderr, scale = stderr_of(value, slopes[0]), given_scale(value) or infer_scale(values)
        lower, upper = profile_interval(result, at, Survey(accepted, values[n:], slopes[n:]), scale, critical)
    columns = jnp.where(result.converged, jnp.stack([value, stderr, lower, upper]), jnp.nan)
    return Estimate(*map(unravel, columns), missing=missing, level=request.level, method=request.method)


@eqx.filter_jit
def _percentiles(values: jax.Array, level: float) -> tuple[jax.Array, ...]:
    # Without interpolation an infinite value does no harm.
    lower = jnp.nanquantile(values, (1 - level) / 2, axis=0, method="lower")
    upper = jnp.nanquantile(values, (1 + level) / 2, axis=0, method="higher")
    stderr = jnp.where(jnp.isinf(values).any(axis=0), jnp.inf, jnp.nanstd(values, axis=0, ddof=1))
    return stderr, lower, upper, jnp.isnan(values).any(axis=1).sum()


def _warn_if_doubtful(result: "FitResult", found: Estimate, request: Request) -> None:
    problem = None
    if found.missing > request.replicates * (1 - request.level) / 4:
        problem = (
            f"{int(found.missing):,} of {request.replicates:,} bootstrap refits gave no estimate, enough to move the "
            "interval, which comes from the rest: prefer method='profile'"
        )
    elif result._settings.edges and request.scheme is None:
        problem = (
            f"{', '.join(dict(result._settings.edges))} is the earliest failure, and this interval does not carry its "
            "uncertainty, which matters for early lives: use method='bootstrap' with a scheme"
        )
    elif any(np.isnan(leaf).any() for leaf in jax.tree.leaves((found.lower, found.upper))):
        on_edge = result.status == Status.ON_BOUNDARY and request.method == "delta"
        cause = result.message if on_edge else "the function is not finite and smooth there, or a search failed"
        problem = f"the {request.method} method gave no interval for some values: {cause}"
    if problem:
        warnings.warn(problem, FitWarning, stacklevel=4)
