"""What the estimators share: a criterion is maximised by the library's loop, and intervals come from the bootstrap."""

import abc
import dataclasses
import re
import warnings
from collections.abc import Callable, Mapping
from typing import ClassVar, Generic, TypedDict, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.data import Sample, Scheme
from jaxrel.distributions import Distribution
from jaxrel.inference._engine._diagnosis import diagnose
from jaxrel.inference._engine._peaks import STARTS_FOR_PEAKS, wants_several_starts
from jaxrel.inference._engine._problem import Problem
from jaxrel.inference._engine._setup import (
    check_options,
    check_single,
    count_of_starts,
    restrict,
    restricted_names,
    step_limit,
    template_of,
)
from jaxrel.inference._engine._starts import guess, spread_starts
from jaxrel.inference._engine._status import MESSAGES, FitWarning, Status, has_estimate
from jaxrel.inference._engine._thresholds import with_threshold_verdict
from jaxrel.inference._intervals._estimate import Estimate, Request, bootstrap_estimate
from jaxrel.inference._likelihood import pairs
from jaxrel.inference._model import is_law
from jaxrel.inference._result import FitResult, Messages
from jaxrel.numerics.internal import (
    PyTree,
    is_traced,
    lazy_filter_jit,
    without_slope_at_zero,
)

L = TypeVar("L", bound=Distribution)
L_co = TypeVar("L_co", bound=Distribution, covariant=True)
Objective = Callable[[Distribution], jax.Array]

_CALLED = {
    "right": "right-censored rows",
    "left": "left-censored rows",
    "interval": "interval-censored rows",
    "entry": "left truncation",
    "cutoff": "right truncation",
    "causes": "causes of failure",
}


class EstimatorOptions(TypedDict, total=False):
    """The keyword options that every estimator shares with `fit`."""

    fixed: Mapping[str, ArrayLike] | None
    bounds: Mapping[str, tuple[float, float]] | None
    max_steps: int | None
    starts: int | None
    key: jax.Array | None


class Criterion(eqx.Module):
    """What an estimator maximises. The loop's stopping rule needs a curvature of the order of a log-likelihood's."""

    name: ClassVar[str]
    accepts: ClassVar[frozenset[str]] = frozenset({"right"})
    messages: ClassVar[dict[Status, str]] = {}

    @abc.abstractmethod
    def objective(self, sample: Sample, parameters: int) -> tuple[Objective, jax.Array]:
        """The criterion as a pytree function of the law, and whether the sample can determine so many parameters."""

    def verdict(self, status: jax.Array, value: jax.Array) -> jax.Array:
        """The status of a search that ended with this value of the criterion."""
        return status

    def design(self) -> Scheme | None:
        """The scheme that the estimator presumes, if any."""
        return None

    def check(self, sample: Sample) -> None:
        for feature in sorted(sample.features & set(_CALLED) - self.accepts):
            raise ValueError(f"{self.name} cannot use {_CALLED[feature]}, which the sample has: use fit")


class _Estimator(eqx.Module):
    criterion: Criterion
    problem: Problem  # without an objective

    def solve(self, sample: Sample, starts: Callable[[Problem], jax.Array]) -> "EstimatorResult":
        objective, enough = self.criterion.objective(sample, self.problem.space.size)
        problem = dataclasses.replace(self.problem, objective=objective)
        found = problem.solve(starts(jax.lax.stop_gradient(problem)))
        start, end = jax.lax.stop_gradient((problem.model(found.x - found.travel), problem.model(found.x)))
        status = with_threshold_verdict(found.status, start, end, sample, density=False)
        status = self.criterion.verdict(jnp.where(enough, status, int(Status.NOT_IDENTIFIED)), -found.value)
        certain, likely = diagnose(problem.template, sample, unrestricted=not problem.restricted)
        status = jnp.where(certain != 0, certain, jnp.where(~has_estimate(status) & (likely != 0), likely, status))
        valid = jnp.where(has_estimate(status), 1.0, jnp.nan)
        x, value = (without_slope_at_zero(part * valid, sample.count) for part in (found.x, -found.value))
        return EstimatorResult(problem.model(x), value, status, found.steps, self, sample)


class EstimatorResult(eqx.Module, Generic[L_co]):
    """An estimate by another method than maximum likelihood, or the reason why there is none.

    The curvature of these criteria is not an information matrix, so there are no standard errors from it: `estimate`
    gives them by the bootstrap. The result is a pytree, and under `vmap` or `batch` each field gains the batch axis.

    Attributes:
        model: The fitted law. Its free parameters are NaN unless the search converged.
        objective: The maximised criterion: the log product of spacings, or minus a scaled sum of squares.
        status: A value of `Status`.
        steps: The evaluations that the search took.
    """

    model: L_co
    objective: jax.Array
    status: jax.Array
    steps: jax.Array
    _estimator: _Estimator
    _sample: Sample

    @property
    def params(self) -> dict[str, jax.Array]:
        """The parameters by name, fixed ones included."""
        return self.model.params

    @property
    def converged(self) -> jax.Array:
        """Whether there is an estimate."""
        return has_estimate(self.status)

    @property
    def message(self) -> Messages:
        """How the search ended and what to do about it: a string, or an array of them for a batch. Not under `jit`."""
        texts = {one: re.sub("(log-)?likelihood", "criterion", MESSAGES[one].format(detail="")) for one in Status}
        texts[Status.ON_BOUNDARY] = "converged on the edge of the parameter space"
        return np.array(list((texts | self._estimator.criterion.messages).values()), object)[np.asarray(self.status)]

    def estimate(
        self,
        fn: Callable[[L_co], PyTree],
        *,
        level: float = 0.95,
        key: jax.Array | None = None,
        replicates: int = 2000,
        scheme: Scheme | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> Estimate:
        """`fn(model)` with a bootstrap standard error and percentile interval, from refits by the same estimator.

        The arguments are those of `FitResult.estimate`. Without a `scheme` the units are drawn with replacement,
        except that `fit_blue` simulates its own scheme. With few failures such intervals cover less often than `level`.
        """
        estimator = self._estimator
        scheme = estimator.criterion.design() if scheme is None else scheme
        request = Request(fn, level, "bootstrap", None, key, replicates, scheme, progress)
        if self.status.ndim:
            raise ValueError("estimate takes one result, not a batch: call it inside the function that you batch")
        if not isinstance(scheme, Scheme | None):
            raise TypeError(f"scheme must be a Scheme, such as TypeI(50, 1000.0), not {scheme!r}")

        def refit(sample: Sample, key: jax.Array) -> tuple[Distribution, jax.Array]:
            estimator.criterion.check(sample)
            result = estimator.solve(sample, lambda problem: _feasible_starts(problem, self.model, 1, key))
            return result.model, result.status

        found = bootstrap_estimate(self.model, self.converged, self._sample, refit, request)
        if not is_traced(found) and self.converged and (lost := request.lost_refits(found)):
            warnings.warn(lost, FitWarning, stacklevel=2)
        return found

    def __repr__(self) -> str:
        if not isinstance(self.status, jax.Array) or is_traced(self):
            return "EstimatorResult(traced)"
        ending = f"{int(self.converged.sum())} of {self.status.size} converged" if self.status.ndim else self.message
        return f"{self.model} by {estimator_name(self)}: {ending}"


def estimator_name(result: EstimatorResult) -> str:
    """The function that gave this result, such as "fit_spacings"."""
    return result._estimator.criterion.name


@lazy_filter_jit
def by_likelihood(result: EstimatorResult[L]) -> FitResult[L]:
    """The fit by maximum likelihood to the same sample, under the same restrictions."""
    problem = result._estimator.problem.with_data(result._sample)
    found = problem.solve(problem.space.to_start(result.model)[None])
    return dataclasses.replace(FitResult._of(problem, found, result._sample.units), _objective=problem.objective)


def problem_of(model: type[Distribution] | Distribution, sample: Sample, options: EstimatorOptions) -> Problem:
    """The search that the arguments describe, as yet without an objective."""
    check_options(options, EstimatorOptions.__annotations__)
    if not is_law(model):
        raise TypeError(f"expected one Distribution, such as Weibull or Weibull(1.5, 100.0), not {model!r}")
    if pairs(model, sample)[0][1].batch_shape:
        raise ValueError("the sample has batch axes: map the estimator over it with batch or jax.vmap")
    check_single(model)
    template, space = restrict(template_of(model), options)
    return Problem(None, template, space, bool(restricted_names(options)), max_steps=step_limit(options))  # type: ignore[arg-type]


def estimate_by(
    criterion: Criterion, model: type[L] | L, sample: Sample, options: EstimatorOptions
) -> EstimatorResult[L]:
    """Maximise a criterion, and outside `jit` warn if that gives no estimate."""
    estimator = _Estimator(criterion, problem_of(model, sample, options))
    criterion.check(sample)
    key = options.get("key")
    key = jax.random.key(0) if key is None else key
    several = options.get("starts") is None and wants_several_starts(estimator.problem.template, sample, key)
    starts = STARTS_FOR_PEAKS if several else count_of_starts(model, options)
    result = _run(estimator, sample, key, isinstance(model, type), starts)
    if not is_traced(result.status) and int(result.status) != Status.CONVERGED:
        warnings.warn(f"{criterion.name} of {type(result.model).__name__}: {result.message}", FitWarning, stacklevel=3)
    return result


@lazy_filter_jit
def _run(estimator: _Estimator, sample: Sample, key: jax.Array, guessed: bool, count: int) -> EstimatorResult:
    start = estimator.problem.template
    if guessed:
        start = guess(start, jax.lax.stop_gradient(sample), key)
    return estimator.solve(sample, lambda problem: _feasible_starts(problem, start, count, key))


def _feasible_starts(problem: Problem, law: Distribution, count: int, key: jax.Array) -> jax.Array:
    # A law that suits the likelihood may have infinite moments or a first spacing of 0, so its neighbours are tried.
    return spread_starts(problem, problem.space.to_start(law), count, key, improve=True)
