"""The schemes of a study config, each as a function of the sample size, and its estimators."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from jaxrel import data, inference
from jaxrel.app._config._schema import Number, Positive, Section, Text, Whole
from jaxrel.app._errors import suggestion
from jaxrel.app._kinds._laws import Law, PosteriorKeys, Prior, build_prior
from jaxrel.inference import EstimatorResult, FittedBy, MaximumLikelihood
from jaxrel.inference.internal import Estimator

Count = Annotated[Whole, Field(ge=1, le=10**9)]
Fraction = Annotated[Number, Field(gt=0, le=1)]

# The keys that each scheme needs. `share` may stand for `failures`, and so may a list of removals.
_NEEDS = {
    "complete": (),
    "type1": ("time",),
    "type2": ("failures",),
    "hybrid1": ("failures", "time"),
    "hybrid2": ("failures", "time"),
    "random": ("law",),
    "progressive": ("failures", "removals"),
    "first_failure": ("failures", "removals", "group_size"),
    "joint": ("failures", "removals"),
    "records": (),
    "sequential": ("loads",),
    "ranked_sets": ("set_size",),
}
_MAY_HAVE = {"joint": ("group_size",), "records": ("k", "lower"), "ranked_sets": ("accuracy",)}
_CRITERIA: dict[str, tuple[Callable[..., EstimatorResult], dict[str, object]]] = {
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


class Censoring(Section):
    """How the units are tested."""

    scheme: Literal[*_NEEDS] = "complete"  # type: ignore[valid-type]
    """The plan of the test, and the keys that it needs: `complete`; `type1` (time); `type2` (failures); `hybrid1` and
    `hybrid2` (both); `random` (law); `progressive` (failures, removals); `first_failure` (also group_size); `joint`, a
    progressive test of all the laws at once; `records`; `sequential` (loads); `ranked_sets` (set_size). They are the
    schemes of `jaxrel.data`, from `TypeI` to `RankedSets`."""
    time: Positive | None = None
    """The time at which the test stops, in the unit of the law."""
    failures: Count | None = None
    """The number of failures to wait for."""
    share: Fraction | None = None
    """In place of `failures`, their share of each size, rounded to the nearest whole number."""
    law: Law | None = None
    """The law of random censoring times."""
    removals: Literal["first", "last", "even"] | list[Annotated[Whole, Field(ge=0)]] | None = None
    """When survivors are withdrawn: `first`, `last` or `even`. Or, in place of `failures`, a list of how many at each
    failure, which must fit the size."""
    group_size: Count | None = None
    """The units in a group, of which the first failure is seen. The size counts groups. Default: 1 with `joint`."""
    k: Count | None = None
    """With `records`, which the size counts: the order of k-records. Default: 1."""
    lower: bool | None = None
    """Whether the records are lower records. Default: false."""
    loads: list[Positive] | None = None
    """With `sequential`: the factor on each survivor's hazard before each failure."""
    set_size: Count | None = None
    """The units in a ranked set, which must divide the size."""
    accuracy: Annotated[Number, Field(ge=0, le=1)] | None = None
    """The accuracy of the ranking, where 1 is perfect. Default: 1."""

    @model_validator(mode="after")
    def _its_own_keys(self) -> Self:
        given, needed = [key for key in self.settings() if key != "share"], _NEEDS[self.scheme]
        counts = [self.failures is not None, self.share is not None, isinstance(self.removals, list)]
        if sum(counts) > 1:
            raise ValueError("expected only one of `failures`, `share` and a list of `removals`")
        for key in needed:
            if key not in given and not (key == "failures" and any(counts)):
                raise ValueError(f"expected `{key}` with scheme {self.scheme}")
        for key in self.settings():
            if ("failures" if key == "share" else key) not in (*needed, *_MAY_HAVE.get(self.scheme, ())):
                raise ValueError(f"expected no `{key}` with scheme {self.scheme}")
        return self

    def settings(self) -> dict[str, object]:
        """The keys that were given, other than the scheme."""
        return {key: value for key, value in self if key != "scheme" and value is not None}

    def label(self) -> str:
        """The scheme and its settings in a few words."""

        def text(value: object) -> str:
            if isinstance(value, Law):
                return f"{value.dist} {text(list(value.params.values()))}"
            if isinstance(value, list):
                return " ".join(map(text, value))
            return f"{value:.12g}" if isinstance(value, float) else str(value)

        settings = ", ".join(f"{key}={text(value)}" for key, value in self.settings().items())
        return f"{self.scheme}({settings})" if settings else self.scheme

    def build(self, size: int, laws: int = 1) -> data.Scheme:
        """The scheme at this size. A joint test has so many groups for each of the `laws`."""
        total = size * laws if self.scheme == "joint" else size
        failures = self.failures or max(1, int((self.share or 1) * total + 0.5))
        if self.law is not None:
            return data.RandomCensoring(size, self.law.build())
        if self.loads is not None:
            return data.SequentialOrderStatistics(size, self.loads)
        if self.set_size is not None:
            if size % self.set_size:
                raise ValueError(f"expected a size that is a multiple of set_size, {self.set_size}")
            accuracy = 1.0 if self.accuracy is None else self.accuracy
            return data.RankedSets(self.set_size, size // self.set_size, accuracy=accuracy)
        if self.removals is not None:
            removals, group_size = self._removals(total, failures), self.group_size or 1
            if self.scheme == "joint":
                return data.JointProgressive((size,) * laws, (group_size,) * laws, removals)
            if self.scheme == "first_failure":
                return data.ProgressiveFirstFailure(removals, group_size)
            return data.ProgressiveTypeII(removals)
        if self.scheme == "records":
            return data.Records(size, k=self.k or 1, lower=bool(self.lower))
        if self.scheme.startswith("hybrid") and self.time is not None:
            hybrid = data.HybridTypeI if self.scheme == "hybrid1" else data.HybridTypeII
            return hybrid(size, failures=failures, time=self.time)
        if self.scheme == "type2":
            return data.TypeII(size, failures)
        return data.Complete(size) if self.time is None else data.TypeI(size, self.time)

    def _removals(self, total: int, failures: int) -> tuple[int, ...]:
        if isinstance(self.removals, list):
            if (tested := len(self.removals) + sum(self.removals)) != total:
                raise ValueError(f"expected removals and failures that add up to {total}, got {tested}")
            return tuple(self.removals)
        spare, none = total - failures, (0,) * (failures - 1)
        if self.removals == "even":
            return tuple((spare * (i + 1)) // failures - (spare * i) // failures for i in range(failures))
        return (spare, *none) if self.removals == "first" else (*none, spare)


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
