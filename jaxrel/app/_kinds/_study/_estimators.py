"""The estimators of a study config."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from jaxrel import inference
from jaxrel.app._config._schema import Number, Section, Text, Whole
from jaxrel.app._errors import suggestion
from jaxrel.app._kinds._laws import Law, PosteriorKeys, Prior, build_prior
from jaxrel.inference import FittedBy, MaximumLikelihood
from jaxrel.inference.internal import Estimator

_CRITERIA: dict[str, tuple[Any, dict[str, Any]]] = {
    "spacings": (inference.fit_spacings, {}),
    "least_squares": (inference.fit_least_squares, {}),
    "weighted_least_squares": (inference.fit_least_squares, {"weighted": True}),
    "percentiles": (inference.fit_percentiles, {}),
    "rank_regression": (inference.fit_rank_regression, {}),
    "rank_regression_y_on_x": (inference.fit_rank_regression, {"regress": "y_on_x"}),
    "moments": (inference.fit_moments, {}),
    "blue": (inference.fit_blue, {}),
}
# The first of each is the default.
_INTERVALS = {"likelihood": ("delta", "profile", "bootstrap", "none"), "bayes": ("equal", "hpd")}


class StudyPosterior(PosteriorKeys):
    """How the posterior of each replicate is found. The method, or the number of draws, may be written alone."""

    method: Literal["importance", "conjugate", "quadrature", "laplace", "nuts"] = "importance"
    """The method, as for `bayes.posterior`."""
    draws: Annotated[Whole, Field(ge=8, le=10**6)] = 1000
    """The number of draws; with `nuts`, from each chain."""


class EstimatorSection(Section):
    """A method of estimation, and its interval."""

    method: Literal["likelihood", "bayes", *_CRITERIA] = "likelihood"  # type: ignore[valid-type]
    """The method of estimation. Only `likelihood` and `bayes` take several laws."""
    interval: Text | None = None
    """With `likelihood`: delta, profile, bootstrap or none. With `bayes`: equal or hpd. With the rest: none or
    bootstrap. Default: the first of each."""
    refits: Annotated[Whole, Field(ge=2, le=10**6)] | None = None
    """The refits of each replicate for `interval: bootstrap`. Default: 200."""
    resample: bool | None = None
    """Whether the bootstrap draws units with replacement. Default: false, so it simulates the test from the fit."""
    priors: dict[Text, Prior] | None = None
    """For each unknown parameter, a law, `flat`, or `reciprocal` (density 1/x). Required with `bayes`."""
    posterior: StudyPosterior | None = None
    """How the posterior is found, with `bayes`: `method` and `draws`, or either alone. Default: 1000 draws by
    `importance`."""
    loss: Literal["squared", "absolute", "scale_invariant", "linex", "entropy"] | None = None
    """The loss that the Bayes estimate minimises. Default: squared."""
    constant: Number | None = None
    """The constant of `linex` or `entropy` loss, other than 0. Required with those."""

    @model_validator(mode="after")
    def _its_own_keys(self) -> Self:
        if self.interval not in (None, *self._intervals()):
            hint = suggestion(self.interval, self._intervals())
            raise ValueError(
                f"interval: expected one of {', '.join(self._intervals())} with method {self.method}{hint}"
            )
        for key in self._given("refits", "resample") if self.interval != "bootstrap" else ():
            raise ValueError(f"{key}: expected this only with `interval: bootstrap`")
        for key in self._given("priors", "posterior", "loss") if self.method != "bayes" else ():
            raise ValueError(f"{key}: expected this only with `method: bayes`")
        if self.method == "bayes" and not self.priors:
            raise ValueError("priors: missing; expected a law, flat or reciprocal for each unknown parameter")
        if (self.loss in ("linex", "entropy")) == (self.constant is None) or self.constant == 0:
            raise ValueError("constant: expected a number other than 0 with linex or entropy loss, and with no other")
        return self

    def _intervals(self) -> tuple[str, ...]:
        return _INTERVALS.get(self.method, ("none", "bootstrap"))

    def _given(self, *keys: str) -> dict[str, Any]:
        return {key: getattr(self, key) for key in keys if getattr(self, key) is not None}

    def build(self, priors: Mapping[str, Law | str]) -> Estimator:
        """The estimator itself. `priors` are its own, under the parameters' full names."""
        interval: Any = self.interval or self._intervals()[0]
        if self.method == "bayes":
            from jaxrel.bayes import Bayesian

            prior = {name: build_prior(one) for name, one in priors.items()}
            loss: Any = (self.loss or "squared") if self.constant is None else (self.loss, self.constant)
            return Bayesian(prior, loss=loss, interval=interval, **(self.posterior or StudyPosterior()).model_dump())
        settings = {"interval": None if interval == "none" else interval, **self._given("refits", "resample")}
        if self.method == "likelihood":
            return MaximumLikelihood(**settings)
        function, options = _CRITERIA[self.method]
        return FittedBy(function, options=options, **settings)
