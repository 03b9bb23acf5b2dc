"""The result of a fit."""

import dataclasses
from collections.abc import Callable
from typing import Any, Generic, Literal, Self, TypeAlias, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxrel.data import Scheme
from jaxrel.data.internal import is_data, never_seen
from jaxrel.distributions import CompetingRisks
from jaxrel.inference._engine._problem import Problem
from jaxrel.inference._engine._search import Minimum
from jaxrel.inference._engine._status import MESSAGES, Status, has_estimate
from jaxrel.inference._intervals._delta import delta_shares, linearised, wald_interval
from jaxrel.inference._intervals._estimate import Estimate, Range, Request, Rows, element_name, estimate
from jaxrel.inference._intervals._sandwich import clusters_of, robust_covariance
from jaxrel.inference._intervals._solution import Errors, Solution, for_each_fit
from jaxrel.inference._likelihood import Likelihood, log_likelihood, pairs
from jaxrel.numerics.internal import (
    HoldsFunctions,
    LostFunction,
    PyTree,
    as_float,
    check_level,
    invert_definite,
    is_traced,
    lazy_filter_jit,
    parameters_of,
    run_once,
    sandwich,
    spread_of,
    text_table,
    with_values,
)

M = TypeVar("M", covariant=True)
# A string, or an array of them for a batch. The caller knows which, and a union would make it prove that.
Messages: TypeAlias = Any


class FitResult(HoldsFunctions, Generic[M]):
    """An estimate with its uncertainty, or the reason why there is none. `print` it for a summary table.

    It is a pytree. In the result of `fit_many` every field has the batch axes first, and `results[i]` is one fit.
    It can be pickled. That of `maximize` then loses its function, so a profile interval raises an error.

    Attributes:
        model: The fitted model. Its free parameters are NaN unless the fit converged.
        loglik: The maximised log-likelihood.
        information: The observed information, minus the Hessian of the log-likelihood, in the order of `labels`.
        covariance: Its inverse, or after `robust` the sandwich.
        status: A value of `Status`, which `message` puts in words.
        steps: The evaluations that the search took.
        units: The number of units, failed or not, which BIC and AICc count.
    """

    model: M
    loglik: jax.Array
    information: jax.Array
    covariance: jax.Array
    status: jax.Array
    steps: jax.Array
    units: jax.Array
    _stderr: list[jax.Array]
    _x: jax.Array  # where the search ended, on the real line
    _x_covariance: jax.Array
    _travel: jax.Array
    _settings: Problem  # without arrays or an optimiser: later searches are by Newton's method
    _objective: Callable[[PyTree], jax.Array] | None
    _x_robust: jax.Array | None = None  # the sandwich, where it stands in for `_x_covariance`
    _errors: Errors = eqx.field(static=True, default="model")

    @classmethod
    def _of(cls, problem: Problem, found: Minimum, units: jax.Array) -> Self:
        valid = jnp.where(has_estimate(found.status), 1.0, jnp.nan)
        x, x_covariance = found.x * valid, invert_definite(found.hessian).matrix * valid
        covariance, stderr = _natural_errors(problem, x, x_covariance, found.status)
        params = {parameter.name: parameter.value for parameter in parameters_of(problem.template)}
        return cls(
            model=with_values(problem.model(x), {name: params[name] * valid for name, _ in problem.edges}),
            loglik=-found.value * valid,
            information=invert_definite(covariance).matrix,
            covariance=covariance,
            status=found.status,
            steps=found.steps,
            units=units,
            _stderr=stderr,
            _x=found.x,
            _x_covariance=x_covariance,
            _travel=found.travel,
            _settings=dataclasses.replace(problem, objective=None, template=None, optimizer=None),  # type: ignore[arg-type]
            _objective=None,
        )

    def _without_functions(self) -> Self:
        if isinstance(self._objective, Likelihood | None):
            return self
        return dataclasses.replace(self, _objective=LostFunction("the log-likelihood given to maximize"))

    @property
    def params(self) -> dict[str, jax.Array]:
        """The parameters by name, fixed ones included."""
        return {parameter.name: parameter.value for parameter in parameters_of(self.model)}

    @property
    def stderr(self) -> dict[str, jax.Array]:
        """The standard errors by name, from `covariance`. NaN where that gives none; 0 if fixed."""
        return dict(zip(self.params, self._stderr, strict=True))

    @property
    def labels(self) -> tuple[str, ...]:
        """The free parameters, as the rows of `information` and `covariance`."""
        return self._settings.space.labels

    @property
    def free_parameters(self) -> int:
        """The number of values that were estimated."""
        return len(self.labels) + len(self._settings.edges)

    @property
    def converged(self) -> jax.Array:
        """Whether there is an estimate."""
        return has_estimate(self.status)

    @property
    def aic(self) -> jax.Array:
        """2 k - 2 loglik, for k free parameters."""
        return _aic(self.loglik, self.free_parameters)

    @property
    def aicc(self) -> jax.Array:
        """AIC + 2 k (k + 1) / (n - k - 1) for n units, and inf if n <= k + 1."""
        return _aicc(self.loglik, self.free_parameters, self.units)

    @property
    def bic(self) -> jax.Array:
        """k log n - 2 loglik, for n units."""
        return _bic(self.loglik, self.free_parameters, self.units)

    @property
    def message(self) -> Messages:
        """How the fit ended and what to do about it: a string, or an array of them for a batch. Not under `jit`."""
        if self.status.ndim:
            return np.array([MESSAGES[status].format(detail="") for status in Status], object)[np.asarray(self.status)]
        text = MESSAGES[Status(int(self.status))]
        if isinstance(self.model, CompetingRisks) and not self.converged and (data := data_of(self)) is not None:
            unseen = never_seen(data.cause_bits, data.count, data.cause_labels, len(self.model.components))
            if unseen and "causes" in data.features:
                return f"no estimate: {unseen}. Leave out its component, or hold its parameters with fixed="
        if "{detail}" not in text:
            return text
        start, end = (natural.tolist() for natural in _start_and_end(self._settings, self._x, self._travel))
        changes = [f"{name} went from {a:.4g} to {b:.4g}" for name, a, b in zip(self.labels, start, end, strict=True)]
        if len(changes) > 8:  # those that moved furthest
            changes = [changes[index] for index in np.argsort(-np.abs(np.asarray(self._travel)))[:3]]
        return text.format(detail=f" ({', '.join(changes)})")

    @property
    def _title(self) -> str:
        if isinstance(self.model, dict) and all(isinstance(law, eqx.Module) for law in self.model.values()):
            return f"Fit of {', '.join(f'{name}: {type(law).__name__}' for name, law in self.model.items())}"
        return f"{type(self.model).__name__} fit" if isinstance(self.model, eqx.Module) else "Fit"

    def intervals(self, *, level: float = 0.95) -> dict[str, Estimate]:
        """Wald intervals of the parameters, each formed on the scale that keeps it inside the parameter's range.

        For a positive parameter that is value * exp(-+ z stderr / value), where z is the normal quantile of `level`.
        """
        check_level(level)
        ranges = {parameter.name: parameter.constraint for parameter in parameters_of(self.model)}
        ranges |= self._settings.space.ranges
        found, none = {}, jax.device_put(np.zeros(self.status.shape, self.status.dtype))
        for (name, value), stderr in zip(self.params.items(), self._stderr, strict=True):
            lower, upper = wald_interval(value, stderr, ranges[name].lower, ranges[name].upper, level)
            found[name] = Estimate(value, stderr, lower, upper, missing=none, level=level, method="delta")
        return found

    def estimate(
        self,
        fn: Callable[[M], PyTree],
        *,
        level: float = 0.95,
        method: Literal["delta", "profile", "bootstrap"] = "delta",
        bounds: Range | None = None,
        key: jax.Array | None = None,
        replicates: int = 2000,
        scheme: Scheme | PyTree = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> Estimate:
        """`fn(model)` at the estimate, with a standard error and a two-sided interval.

        Args:
            fn: A JAX function of the model that returns an array or a pytree of arrays.
            level: The confidence level.
            method: "delta" takes the variance g' C g from the gradient g and the covariance C. "profile" finds the
                range of `fn` over the models whose log-likelihood is within chi2_1(level) / 2 of the maximum.
                "bootstrap" refits resampled data and takes percentiles.
            bounds: The range of `fn`, which sets the scale of a delta interval: log odds between two bounds, the log
                beside one. By default `fn` is tried on distant models, to see if it stays in [0, 1] or above 0.
            key: For the bootstrap. Replicate i uses `fold_in(key, i)`. The default is `jax.random.key(0)`.
            replicates: The number of bootstrap refits.
            scheme: Makes the bootstrap parametric: new data come from this scheme (one for all laws, or one each)
                and the fitted model. Without one, the units of the sample are drawn with replacement, which
                is valid only if they were independent and alike, as under `Complete`, `TypeI` and `RandomCensoring`.
            progress: Called with `(done, total)` as bootstrap refits finish.
        """
        return estimate(solution_of(self), Request(fn, level, method, bounds, key, replicates, scheme, progress))

    def robust(self, *, cluster: PyTree = None) -> Self:
        """This fit with sandwich errors, which hold even if the model is wrong or the rows of a cluster are dependent.

        The covariance is C (sum of u u') C, for the inverse information C and the score u of each unit or cluster
        (Huber, 1967; White, 1982). It has no factor for small samples, so it runs low with under about 30 clusters, and
        under 10 give a `FitWarning`. `stderr`, `intervals` and the delta method then use it. Whatever would ignore it,
        such as a profile interval, raises an error.

        Args:
            cluster: A label for each row of the data, or for each unit of a panel or of histories. Several samples
                take an array each, and their equal labels are one cluster. By default every unit is independent: give
                a unit that has several (start, stop] rows one label for them all.

        >>> from jaxrel import Exponential, Sample, fit
        >>> result = fit(Exponential, Sample.from_times([1.0, 3.0], count=[50, 50]))
        >>> round(float(result.stderr["scale"]), 6), round(float(result.robust().stderr["scale"]), 6)
        (0.2, 0.1)
        """
        solution = own_solution(self, "robust errors")
        x_robust, covariance, stderr = for_each_fit(_robust_errors, solution, clusters_of(solution, cluster))
        errors: Errors = "robust" if cluster is None else "cluster-robust"
        return dataclasses.replace(self, covariance=covariance, _stderr=stderr, _x_robust=x_robust, _errors=errors)

    def __getitem__(self, index: PyTree) -> Self:
        if not self.status.ndim:
            raise TypeError("only the result of a batch of fits can be indexed")
        positions = np.arange(self.status.size).reshape(self.status.shape)[index]  # JAX would clamp a bad index
        return jax.tree.map(
            lambda leaf: leaf.reshape(self.status.size, *leaf.shape[self.status.ndim :])[positions], self
        )

    def __repr__(self) -> str:
        return _summary(self) if isinstance(self.status, jax.Array) and not is_traced(self) else "FitResult(traced)"


def _natural_errors(
    problem: Problem, x: jax.Array, x_covariance: jax.Array, status: jax.Array
) -> tuple[jax.Array, list[jax.Array]]:
    """The covariance of the free parameters, and the standard error of every parameter."""
    regular = jnp.where(has_estimate(status) & (status != Status.ON_BOUNDARY), 1.0, jnp.nan)

    def stderr(name: str, slopes: jax.Array) -> jax.Array:
        if name not in problem.space.ranges:
            return jnp.full_like(slopes[..., 0], jnp.nan if name in dict(problem.edges) else 0.0)
        return regular * spread_of(slopes, x_covariance)

    covariance = sandwich(jax.jacfwd(problem.space.natural)(x), x_covariance) * regular
    slopes = jax.jacfwd(lambda x: [parameter.value for parameter in parameters_of(problem.model(x))])(x)
    return covariance, list(map(stderr, (parameter.name for parameter in parameters_of(problem.template)), slopes))


@lazy_filter_jit
def _robust_errors(solution: Solution, clusters: jax.Array | None) -> tuple[jax.Array, jax.Array, list[jax.Array]]:
    x_covariance = robust_covariance(solution, clusters)
    return x_covariance, *_natural_errors(solution.problem, solution.x, x_covariance, solution.status)


@lazy_filter_jit
def _aic(loglik: jax.Array, k: int) -> jax.Array:
    return 2 * k - 2 * loglik


@lazy_filter_jit
def _aicc(loglik: jax.Array, k: int, units: jax.Array) -> jax.Array:
    return _aic(loglik, k) + 2 * k * (k + 1) / jnp.maximum(units - k - 1, 0.0)


@lazy_filter_jit
def _bic(loglik: jax.Array, k: int, units: jax.Array) -> jax.Array:
    return k * jnp.log(units) - 2 * loglik


def variance_shares(result: FitResult[M], fn: Callable[[M], PyTree]) -> PyTree:
    """The share of the delta-method variance of `fn(model)` that each sample of a fit accounts for.

    Sample j has g' C I_j C g / (g' C g), for the gradient g of `fn`, the covariance C and that sample's observed
    information I_j, all on the natural scale. The shares sum to 1, with shared parameters too, and 1% more data like
    sample j would cut the variance by its share of 1%. A negative share means that a sample is at odds with a value
    that it shares. Shares are NaN where the delta method gives no variance, or a variance of 0.

    The result is arranged like the samples, and each entry like the value of `fn`.
    """
    if data_of(result) is None:
        raise ValueError("variance_shares needs the samples, which maximize does not see: use fit")
    solution_of(result).refuse_robust("variance_shares")
    if result.status.ndim:
        raise ValueError("this is a batch of fits: pass one of them, or call variance_shares under jax.vmap")

    def split(solution: Solution) -> PyTree:
        def logliks(model: PyTree) -> jax.Array:
            return jnp.stack([log_likelihood(law, sample) for law, sample in pairs(model, solution.data)])

        model_at = solution.problem.model
        point, slopes = linearised(lambda x: jax.tree.map(as_float, fn(model_at(x))), solution.x)
        value, unravel = ravel_pytree(point)
        shares = delta_shares(logliks, model_at, solution.x, value, slopes, solution.covariance)
        structure = jax.tree.structure(solution.data, is_leaf=is_data)
        return jax.tree.unflatten(structure, map(unravel, jnp.where(solution.is_interior, shares, jnp.nan)))

    return run_once(split, solution_of(result))


@lazy_filter_jit
def _start_and_end(problem: Problem, x: jax.Array, travel: jax.Array) -> tuple[jax.Array, jax.Array]:
    return problem.space.natural(x - travel), problem.space.natural(x)


def solution_of(result: FitResult) -> Solution:
    """The problem that a fit solved, and its answer."""
    problem = dataclasses.replace(result._settings, objective=result._objective, template=result.model)  # type: ignore[arg-type]
    covariance = result._x_covariance if result._x_robust is None else result._x_robust
    return Solution(problem, result._x, covariance, result.loglik, result.status, result._errors)


def own_solution(result: FitResult, wanted: str) -> Solution:
    """The solution with the model's own covariance, for what is `wanted` of its rows."""
    if not isinstance(result, FitResult):
        raise TypeError(f"{wanted} need the result of fit, not a {type(result).__name__}")
    if data_of(result) is None:
        raise ValueError(f"{wanted} need the rows, which maximize does not see: write an inference.Model and use fit")
    return dataclasses.replace(solution_of(result), covariance=result._x_covariance, errors="model")


def data_of(result: object) -> PyTree:
    """The data of a fit by maximum likelihood, or None for any other."""
    return solution_of(result).data if isinstance(result, FitResult) else None


def _summary(result: FitResult) -> str:
    if result.status.ndim:
        return _batch_summary(result)
    errors = "" if result._errors == "model" else f", with {result._errors} errors"
    lines = [f"{result._title} by maximum likelihood{errors}"]
    if (data := data_of(result)) is not None:
        lines += [sample.describe() for _, sample in pairs(result.model, data)]
    if not result.converged:
        return "\n".join([*lines, "", result.message])

    rows: Rows = [("parameter", "estimate", "std. error", "95% lower", "95% upper")]
    for name, found in result.intervals().items():
        columns = [np.asarray(column) for column in (found.value, found.stderr, found.lower, found.upper)]
        for index in np.ndindex(columns[0].shape):
            value, *rest = (float(column[index]) for column in columns)
            rows.append((element_name(name, index), value, *(("fixed", "", "") if rest[0] == 0 else rest)))
    with jax.debug_nans(False):  # a score that does not exist is left out
        scores = {"log-likelihood": result.loglik, "AIC": result.aic, "BIC": result.bic}
    footer = ", ".join(f"{name} {float(value):.4f}" for name, value in scores.items() if np.isfinite(value))
    ending = "converged" if int(result.status) == Status.CONVERGED else result.message
    return "\n".join([*lines, "", text_table(rows), "", footer, ending])


def _batch_summary(result: FitResult) -> str:
    status, converged = np.asarray(result.status), np.asarray(result.converged)
    tally = ", ".join(
        f"{n:,} {Status(code).name}" for code, n in zip(*np.unique(status, return_counts=True), strict=True)
    )
    heading = f"{result._title} of {status.size:,} samples: {tally}"
    if not converged.any():
        return heading
    rows: Rows = [("parameter", "minimum", "lower quartile", "median", "upper quartile", "maximum")]
    for name, value in result.params.items():
        quartiles = np.quantile(np.asarray(value)[converged], np.linspace(0, 1, 5), axis=0)
        rows += [(element_name(name, index), *quartiles[:, *index]) for index in np.ndindex(quartiles.shape[1:])]
    return f"{heading}\n\n{text_table(rows)}"
