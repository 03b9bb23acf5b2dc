"""The result of a fit."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.data import Scheme
from jaxrel.inference._engine._problem import Problem
from jaxrel.inference._engine._search import Minimum
from jaxrel.inference._engine._status import MESSAGES, Status, has_estimate
from jaxrel.inference._intervals._estimate import Estimate, Request, estimate, wald_interval
from jaxrel.inference._intervals._summary import summary
from jaxrel.inference._likelihood import Likelihood
from jaxrel.numerics.internal import (
    HoldsFunctions,
    LostFunction,
    check_level,
    invert_definite,
    is_traced,
    parameters_of,
    sandwich,
    spread_of,
    with_values,
)


class FitResult(HoldsFunctions):
    """An estimate with its uncertainty, or the reason why there is none. `print` it for a summary table.

    It is a pytree. In the result of `fit_many` every field has the batch axes first, and `results[i]` is one fit.
    It can be pickled. That of `maximize` then loses its function, so a profile interval raises an error.

    Attributes:
        model: The fitted model. Its free parameters are NaN unless the fit converged.
        loglik: The maximised log-likelihood.
        information: The observed information, minus the Hessian of the log-likelihood, in the order of `labels`.
        covariance: Its inverse.
        status: A value of `Status`, which `message` puts in words.
        steps: The evaluations that the search took.
        units: The number of units, failed or not, which BIC and AICc count.
    """

    model: Any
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
    _objective: Callable[[Any], jax.Array] | None

    @classmethod
    def _of(cls, problem: Problem, found: Minimum, units: jax.Array) -> Self:
        valid = jnp.where(has_estimate(found.status), 1.0, jnp.nan)
        regular = jnp.where(found.status == Status.ON_BOUNDARY, jnp.nan, valid)
        x, x_covariance = found.x * valid, invert_definite(found.hessian).matrix * valid
        covariance = sandwich(jax.jacfwd(problem.space.natural)(x), x_covariance) * regular

        def stderr(name: str, slopes: jax.Array) -> jax.Array:
            if name not in problem.space.ranges:
                return jnp.full_like(slopes[..., 0], jnp.nan if name in dict(problem.edges) else 0.0)
            return regular * spread_of(slopes, x_covariance)

        slopes = jax.jacfwd(lambda x: [parameter.value for parameter in parameters_of(problem.model(x))])(x)
        params = {parameter.name: parameter.value for parameter in parameters_of(problem.template)}
        return cls(
            model=with_values(problem.model(x), {name: params[name] * valid for name, _ in problem.edges}),
            loglik=-found.value * valid,
            information=invert_definite(covariance).matrix,
            covariance=covariance,
            status=found.status,
            steps=found.steps,
            units=units,
            _stderr=list(map(stderr, params, slopes)),
            _x=found.x,
            _x_covariance=x_covariance,
            _travel=found.travel,
            _settings=dataclasses.replace(problem, objective=None, template=None, optimizer=None),  # type: ignore[arg-type]
            _objective=None,
        )

    @property
    def _problem(self) -> Problem:
        return dataclasses.replace(self._settings, objective=self._objective, template=self.model)  # type: ignore[arg-type]

    def _without_functions(self) -> Self:
        if isinstance(self._objective, Likelihood | None):
            return self
        return dataclasses.replace(self, _objective=LostFunction("the log-likelihood given to maximize"))

    def _start_near_estimate(self) -> jax.Array:
        """Where a related search can begin: at the estimate, but off any fold, on which the gradient is always 0."""
        nudge = self._settings.space.folded * (self.status == Status.ON_BOUNDARY)
        return self._x + 0.3 * nudge * jnp.sqrt(jnp.diagonal(self._x_covariance))

    @property
    def params(self) -> dict[str, jax.Array]:
        """The parameters by name, fixed ones included."""
        return {parameter.name: parameter.value for parameter in parameters_of(self.model)}

    @property
    def stderr(self) -> dict[str, jax.Array]:
        """The standard errors by name, from the observed information. NaN where that gives none; 0 if fixed."""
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
        return 2 * self.free_parameters - 2 * self.loglik

    @property
    def aicc(self) -> jax.Array:
        """AIC + 2 k (k + 1) / (n - k - 1) for n units, and inf if n <= k + 1."""
        k = self.free_parameters
        return self.aic + 2 * k * (k + 1) / jnp.maximum(self.units - k - 1, 0.0)

    @property
    def bic(self) -> jax.Array:
        """k log n - 2 loglik, for n units."""
        return self.free_parameters * jnp.log(self.units) - 2 * self.loglik

    @property
    def message(self) -> Any:
        """How the fit ended and what to do about it: a string, or an array of them for a batch. Not under `jit`."""
        if self.status.ndim:
            return np.array([MESSAGES[status].format(detail="") for status in Status], object)[np.asarray(self.status)]
        text = MESSAGES[Status(int(self.status))]
        if "{detail}" not in text:
            return text
        start, end = (self._settings.space.natural(x).tolist() for x in (self._x - self._travel, self._x))
        moves = (f"{name} went from {a:.4g} to {b:.4g}" for name, a, b in zip(self.labels, start, end, strict=True))
        return text.format(detail=f" ({', '.join(moves)})" if len(end) <= 8 else "")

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
        found = {}
        for (name, value), stderr in zip(self.params.items(), self._stderr, strict=True):
            lower, upper = wald_interval(value, stderr, ranges[name].lower, ranges[name].upper, level)
            found[name] = Estimate(
                value, stderr, lower, upper, missing=jnp.zeros_like(self.status), level=level, method="delta"
            )
        return found

    def estimate(
        self,
        fn: Callable[[Any], Any],
        *,
        level: float = 0.95,
        method: Literal["delta", "profile", "bootstrap"] = "delta",
        bounds: tuple[ArrayLike, ArrayLike] | None = None,
        key: jax.Array | None = None,
        replicates: int = 2000,
        scheme: Scheme | Any = None,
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
        return estimate(self, Request(fn, level, method, bounds, key, replicates, scheme, progress))

    def __getitem__(self, index: Any) -> Self:
        if not self.status.ndim:
            raise TypeError("only the result of a batch of fits can be indexed")
        positions = np.arange(self.status.size).reshape(self.status.shape)[index]  # JAX would clamp a bad index
        return jax.tree.map(
            lambda leaf: leaf.reshape(self.status.size, *leaf.shape[self.status.ndim :])[positions], self
        )

    def __repr__(self) -> str:
        return summary(self) if isinstance(self.status, jax.Array) and not is_traced(self) else "FitResult(traced)"
