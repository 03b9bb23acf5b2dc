"""What a study asks of an estimator, and the classical estimators in that form."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp

from jaxrel.data._schemes import whole_number
from jaxrel.inference._estimate import Estimate
from jaxrel.inference._estimators._linear import fit_blue
from jaxrel.inference._fit import fit
from jaxrel.numerics._parameters import parameters_of

# Beside the values of `Status`: an estimator's own diagnostics reject its answer, or keep it with a caution.
REJECTED, DOUBTFUL = -1, -2


@dataclasses.dataclass(frozen=True)
class Trial:
    """One replicate of a study, as an estimator sees it: everything but the truth.

    An estimator is a JAX function of a Trial. It returns a fitted model, a dict of numbers by the names of the study's
    quantities, or an `Estimate` whose fields are such dicts. NaN says that there is no estimate.

    Attributes:
        model: What to fit, as for `fit`.
        sample: The simulated data.
        scheme: The scheme that gave them.
        key: For the estimator's own random numbers, independent of the data.
        level: The level of the intervals.
        options: The study's restrictions, as keywords of `fit`.
        parameters: The names of the parameters under study.
        derived: Maps a model to the other quantities under study, by name.
    """

    model: Any
    sample: Any
    scheme: Any
    key: jax.Array
    level: float
    options: Mapping[str, Any]
    parameters: tuple[str, ...]
    derived: Callable[[Any], dict[str, jax.Array]]

    def quantities(self, model: Any) -> dict[str, jax.Array]:
        """Everything under study, parameters included, for this model."""
        values = {parameter.name: parameter.value for parameter in parameters_of(model)}
        return {name: values[name] for name in self.parameters} | self.derived(model)


Estimator = Callable[[Trial], Any]


class Verdict(NamedTuple):
    """What an estimator found, and how its fit ended."""

    found: Any
    status: jax.Array


@dataclasses.dataclass(frozen=True, kw_only=True)
class MaximumLikelihood:
    """`fit` as an estimator for a study, with an interval of `FitResult.estimate` or with none.

    The bootstrap makes `refits` refits. It simulates the study's scheme, or with `resample` draws the units with
    replacement. `options` are further keywords of `fit`.
    """

    interval: Literal["delta", "profile", "bootstrap"] | None = "delta"
    refits: int = 200
    resample: bool = False
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.interval not in ("delta", "profile", "bootstrap", None):
            raise ValueError(f"interval must be 'delta', 'profile', 'bootstrap' or None, not {self.interval!r}")
        whole_number("refits", self.refits, least=2)

    def __call__(self, trial: Trial) -> Verdict:
        result = fit(trial.model, trial.sample, **merged(trial.options, self.options))
        found: Any
        if self.interval is None:
            found = point_estimates(trial, result)
        elif self.interval == "delta":
            # A parameter's range is declared, which spares the search for the scale of its interval.
            found = {name: one for name, one in result.intervals(trial.level).items() if name in trial.parameters}
            found |= by_name(result.estimate(trial.derived, level=trial.level)) if _has_derived(trial) else {}
        elif self.interval == "profile":
            found = result.estimate(trial.quantities, level=trial.level, method="profile")
        else:
            found = result.estimate(trial.quantities, method="bootstrap", **_bootstrap_options(self, trial))
        return Verdict(found, result.status)


@dataclasses.dataclass(frozen=True)
class FittedBy:
    """`fit_spacings`, `fit_moments` or another function of their form, as an estimator for a study.

    It has no interval unless `interval="bootstrap"`. The other fields are those of `MaximumLikelihood`.
    """

    function: Callable[..., Any]
    _: dataclasses.KW_ONLY
    interval: Literal["bootstrap"] | None = None
    refits: int = 200
    resample: bool = False
    options: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.interval not in ("bootstrap", None):
            raise ValueError(f"interval must be 'bootstrap' or None, not {self.interval!r}")
        if self.function is fit:
            raise ValueError("for fit, use MaximumLikelihood")
        whole_number("refits", self.refits, least=2)

    def __call__(self, trial: Trial) -> Verdict:
        design = {"scheme": trial.scheme} if self.function is fit_blue else {}
        result = self.function(trial.model, trial.sample, **merged({**design, **trial.options}, self.options))
        if self.interval is None:
            return Verdict(point_estimates(trial, result), result.status)
        return Verdict(result.estimate(trial.quantities, **_bootstrap_options(self, trial)), result.status)


def merged(common: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """An estimator's options over those of the study. Values that either holds fixed stay so."""
    fixed = {**(common.get("fixed") or {}), **(own.get("fixed") or {})}
    return {**common, **own, **({"fixed": fixed} if fixed else {})}


def point_estimates(trial: Trial, result: Any) -> dict[str, jax.Array]:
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


def _has_derived(trial: Trial) -> bool:
    return trial.derived is not nothing_derived


def nothing_derived(model: Any) -> dict[str, jax.Array]:
    """The `derived` of a study of parameters alone."""
    return {}


def _bootstrap_options(estimator: MaximumLikelihood | FittedBy, trial: Trial) -> dict[str, Any]:
    scheme = None if estimator.resample else trial.scheme
    return {"level": trial.level, "key": trial.key, "replicates": estimator.refits, "scheme": scheme}
