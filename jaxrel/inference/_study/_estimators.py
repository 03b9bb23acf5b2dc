"""What a study asks of an estimator, and the classical estimators in that form."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp

from jaxrel.data import Scheme
from jaxrel.inference._estimators._engine import EstimatorResult
from jaxrel.inference._estimators._moments import fit_blue
from jaxrel.inference._fit import fit
from jaxrel.inference._intervals._estimate import Estimate
from jaxrel.inference._result import FitResult
from jaxrel.numerics.internal import PyTree, parameters_of, whole_number

# Beside the values of `Status`: an estimator's own diagnostics reject its answer, or keep it with a caution.
REJECTED, DOUBTFUL = -1, -2
Options = Mapping[str, Any]  # keywords to pass on
Derived = Callable[[PyTree], dict[str, jax.Array]]


@dataclasses.dataclass(frozen=True)
class Trial:
    """One replicate of a study, as an estimator sees it: everything but the truth.

    An estimator is a JAX function of a Trial. It returns a fitted model, a dict of numbers by the names of the study's
    quantities, or an `Estimate` whose fields are such dicts. NaN says that there is no estimate. To have the study
    count the reasons, it returns any of these in a `Verdict`.

    Attributes:
        model: What to fit, as for `fit`.
        sample: The simulated data.
        scheme: The scheme that gave them.
        key: For the estimator's own random numbers, independent of the data.
        level: The level of the intervals.
        options: The study's restrictions, as keywords of `fit`.
    """

    model: PyTree
    sample: PyTree
    scheme: Scheme | PyTree
    key: jax.Array
    level: float
    options: Options
    _parameters: tuple[str, ...]  # those under study
    _derived: Derived | None  # the other quantities

    def quantities(self, model: PyTree) -> dict[str, jax.Array]:
        """Everything under study, parameters included, for this model."""
        values = {parameter.name: parameter.value for parameter in parameters_of(model)}
        return {name: values[name] for name in self._parameters} | (self._derived(model) if self._derived else {})


Estimator = Callable[[Trial], PyTree]


class Verdict(NamedTuple):
    """An estimator's answer in a study, with the way in which its fit ended.

    Args:
        estimates: A fitted model, a dict of numbers or of `Estimate`s by name, or an `Estimate` of such a dict.
        status: A value of `Status`, which `StudyResult.statuses` counts. The library's own estimators also give -1
            for REJECTED and -2 for DOUBTFUL.
    """

    estimates: PyTree
    status: jax.Array


@dataclasses.dataclass(frozen=True, kw_only=True)
class MaximumLikelihood:
    """`fit` as an estimator for a study.

    Args:
        interval: A `method` of `FitResult.estimate`, or None for no intervals.
        refits: The number of bootstrap refits in each replicate.
        resample: Whether the bootstrap draws the units with replacement. By default it simulates the study's scheme.
        options: Further keywords of `fit`.
    """

    interval: Literal["delta", "profile", "bootstrap"] | None = "delta"
    refits: int = 200
    resample: bool = False
    options: Options = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.interval not in ("delta", "profile", "bootstrap", None):
            raise ValueError(f"interval must be 'delta', 'profile', 'bootstrap' or None, not {self.interval!r}")
        whole_number("refits", self.refits, least=2)

    def __call__(self, trial: Trial) -> Verdict:
        """The estimates from one replicate."""
        result = fit(trial.model, trial.sample, **merged(trial.options, self.options))
        found: Estimate | Mapping[str, Estimate | jax.Array]
        if self.interval is None:
            found = _point_estimates(trial, result)
        elif self.interval == "delta":
            # A parameter's range is declared, which spares the search for the scale of its interval.
            intervals = result.intervals(level=trial.level)
            derived = by_name(result.estimate(trial._derived, level=trial.level)) if trial._derived else {}
            found = {name: one for name, one in intervals.items() if name in trial._parameters} | derived
        elif self.interval == "profile":
            found = result.estimate(trial.quantities, level=trial.level, method="profile")
        else:
            found = result.estimate(trial.quantities, method="bootstrap", **_bootstrap_options(self, trial))
        return Verdict(found, result.status)


@dataclasses.dataclass(frozen=True)
class FittedBy:
    """`fit_spacings`, `fit_moments` or another function of their form, as an estimator for a study.

    `fn` is that function. There is no interval unless `interval="bootstrap"`. The other arguments are those of
    `MaximumLikelihood`.
    """

    fn: Callable[..., EstimatorResult | FitResult]
    _: dataclasses.KW_ONLY
    interval: Literal["bootstrap"] | None = None
    refits: int = 200
    resample: bool = False
    options: Options = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.interval not in ("bootstrap", None):
            raise ValueError(f"interval must be 'bootstrap' or None, not {self.interval!r}")
        if self.fn is fit:
            raise ValueError("for fit, use MaximumLikelihood")
        whole_number("refits", self.refits, least=2)

    def __call__(self, trial: Trial) -> Verdict:
        """The estimates from one replicate."""
        design = {"scheme": trial.scheme} if self.fn is fit_blue else {}
        result = self.fn(trial.model, trial.sample, **merged({**design, **trial.options}, self.options))
        if self.interval is None:
            return Verdict(_point_estimates(trial, result), result.status)
        return Verdict(result.estimate(trial.quantities, **_bootstrap_options(self, trial)), result.status)


def merged(common: Options, own: Options) -> Options:
    """An estimator's options over those of the study. Values that either holds fixed stay so."""
    fixed = {**(common.get("fixed") or {}), **(own.get("fixed") or {})}
    return {**common, **own, **({"fixed": fixed} if fixed else {})}


def _point_estimates(trial: Trial, result: EstimatorResult | FitResult) -> dict[str, jax.Array]:
    """The quantities of a fitted model, and NaN if the fit failed: a function of NaN can be a number."""
    return {name: jnp.where(result.converged, value, jnp.nan) for name, value in trial.quantities(result.model).items()}


def by_name(found: Estimate) -> dict[str, Estimate]:
    """An estimate of a dict as a dict of estimates."""
    if not isinstance(found.value, Mapping):
        raise TypeError("an estimator's Estimate must hold dicts by name: estimate trial.quantities")
    return {
        name: dataclasses.replace(found, value=value, stderr=None, lower=found.lower[name], upper=found.upper[name])
        for name, value in found.value.items()
    }


def _bootstrap_options(estimator: MaximumLikelihood | FittedBy, trial: Trial) -> Options:
    scheme = None if estimator.resample else trial.scheme
    return {"level": trial.level, "key": trial.key, "replicates": estimator.refits, "scheme": scheme}
