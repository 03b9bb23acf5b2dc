"""The schemes of a study config, each as a function of the sample size."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from jaxrel import data
from jaxrel.app._config._schema import Number, Positive, Section, Whole
from jaxrel.app._kinds._laws import Law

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

    def settings(self) -> dict[str, Any]:
        """The keys that were given, other than the scheme."""
        return {key: value for key, value in self if key != "scheme" and value is not None}

    def label(self) -> str:
        """The scheme and its settings in a few words."""

        def text(value: Any) -> str:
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
        time: Any = self.time
        if self.law is not None:
            return data.RandomCensoring(size, self.law.build())
        if self.loads is not None:
            return data.SequentialOrderStatistics(size, self.loads)  # type: ignore[arg-type]
        if self.set_size is not None:
            if size % self.set_size:
                raise ValueError(f"expected a size that is a multiple of set_size, {self.set_size}")
            accuracy: Any = 1.0 if self.accuracy is None else self.accuracy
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
        if self.scheme.startswith("hybrid"):
            return (data.HybridTypeI if self.scheme == "hybrid1" else data.HybridTypeII)(
                size, failures=failures, time=time
            )
        if self.scheme == "type2":
            return data.TypeII(size, failures)
        return data.Complete(size) if time is None else data.TypeI(size, time)

    def _removals(self, total: int, failures: int) -> tuple[int, ...]:
        if isinstance(self.removals, list):
            if (tested := len(self.removals) + sum(self.removals)) != total:
                raise ValueError(f"expected removals and failures that add up to {total}, got {tested}")
            return tuple(self.removals)
        spare, none = total - failures, (0,) * (failures - 1)
        if self.removals == "even":
            return tuple((spare * (i + 1)) // failures - (spare * i) // failures for i in range(failures))
        return (spare, *none) if self.removals == "first" else (*none, spare)
