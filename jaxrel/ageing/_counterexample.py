"""The search of a box of parameters for a setting at which a claim fails."""

import dataclasses
import enum
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.ageing._check import Check
from jaxrel.numerics import batch
from jaxrel.numerics.internal import Numbers, PyTree, as_float, whole_number


class SearchStatus(enum.IntEnum):
    """How the search for a counterexample ended. Only `NONE_FOUND` supports the claim, and it is no proof.

    Attributes:
        FOUND: The claim fails at a setting that meets the premise.
        NONE_FOUND: Some settings meet the premise, and the claim holds at all of them.
        UNDECIDED: Nothing fails, but some settings could not be judged.
        PREMISE_NEVER_MET: The claim was not put to the test.
    """

    FOUND = 0
    NONE_FOUND = 1
    UNDECIDED = 2
    PREMISE_NEVER_MET = 3


_MESSAGES = {
    SearchStatus.FOUND: "found",
    SearchStatus.NONE_FOUND: "none found",
    SearchStatus.UNDECIDED: "none found, but some settings could not be judged",
    SearchStatus.PREMISE_NEVER_MET: "no setting met the premise",
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CounterexampleSearch:
    """What `find_counterexample` saw. `bool(search)` is `found`.

    Attributes:
        status: A `SearchStatus`.
        params: The setting of the worst violation, by name, or None.
        violation: That violation: 0 if none was found, and NaN if the search says nothing.
        where: The point of the grid at which it occurs, or NaN.
        tried: The number of settings.
        met: How many of them met the premise.
        failed: How many met the premise and failed the claim.
        undecided: At how many the premise, or else the claim, was undecided.
        settings: Every setting, as an array for each parameter.
        violations: The violation at each setting: NaN where it is undecided or the premise is not met.
    """

    status: SearchStatus
    params: dict[str, PyTree] | None
    violation: float
    where: float | list[float]
    tried: int
    met: int
    failed: int
    undecided: int
    settings: dict[str, np.ndarray]
    violations: np.ndarray

    @property
    def found(self) -> bool:
        """Whether there is a counterexample. If not, `status` says how much that means."""
        return self.failed > 0

    @property
    def message(self) -> str:
        """The status in words."""
        return _MESSAGES[self.status]

    def __bool__(self) -> bool:
        return self.found

    def __repr__(self) -> str:
        counts = f"{self.tried} tried, {self.met} met the premise, {self.failed} failed, {self.undecided} undecided"
        if self.params is None:
            return f"CounterexampleSearch({self.message}: {counts})"
        worst = ", ".join(f"{name}={_shown(value)}" for name, value in self.params.items())
        return f"CounterexampleSearch(found: {counts}; by {self.violation:.3g} at {_shown(self.where)} for {worst})"


def _shown(value: Numbers) -> str:
    return np.array2string(np.asarray(value), separator=", ", formatter={"all": "{:.6g}".format})


def find_counterexample(
    claim: Callable[..., Check],
    box: Mapping[str, tuple[Numbers, Numbers]],
    *,
    key: jax.Array,
    premise: Callable[..., object] | None = None,
    tries: int = 4096,
) -> CounterexampleSearch:
    """Try a claim at many settings in one `batch`, and return its worst violation. Finding none is not a proof.

    Args:
        claim: Takes the parameters by name and returns a `Check`. It is traced, as by `jax.jit`.
        box: The `(low, high)` of each parameter. Arrays as ends make an array of parameters. A range above 0 is filled
            evenly in the logarithm, and any other evenly.
        key: Shifts the space-filling sequence. The first settings are corners of the box: all of them if they are at
            most a quarter of the tries, and otherwise that many at random.
        premise: Takes the same parameters and returns booleans, a `Check`, or a list of them that must all hold.
            Random settings never meet an equality: build that into the claim.
        tries: The number of settings.

    >>> from jaxrel.ageing import check_inequality
    >>> claim = lambda a: check_inequality(a, a**2)
    >>> find_counterexample(claim, {"a": (0.5, 2.0)}, key=jax.random.key(0), tries=64).params
    {'a': 0.5}
    """
    settings = _fill(box, key, whole_number("tries", tries))

    def judge(setting: dict[str, jax.Array]) -> tuple[jax.Array, ...]:
        check = claim(**setting)
        if not isinstance(check, Check) or check.holds.ndim:
            raise TypeError("a claim must return one Check, from check_order, check_inequality or the like")
        return *_premise_verdict(True if premise is None else premise(**setting)), check.violation, check.where

    met, unmet, violations, where = map(np.asarray, batch(judge)(jax.tree.map(as_float, settings)))
    undecided = int(np.sum(~unmet & (~met | np.isnan(violations))))
    violations = np.where(met, violations, np.nan)
    counts = tries, int(met.sum()), int(np.sum(violations > 0)), undecided
    if np.any(violations > 0):
        worst = np.nanargmax(violations)
        params = {name: values[worst].tolist() for name, values in settings.items()}
        return CounterexampleSearch(
            SearchStatus.FOUND, params, float(violations[worst]), where[worst].tolist(), *counts, settings, violations
        )
    if undecided:
        status = SearchStatus.UNDECIDED
    else:
        status = SearchStatus.NONE_FOUND if met.any() else SearchStatus.PREMISE_NEVER_MET
    violation = 0.0 if status == SearchStatus.NONE_FOUND else np.nan
    return CounterexampleSearch(status, None, violation, np.nan, *counts, settings, violations)


def _premise_verdict(premise: PyTree) -> tuple[jax.Array, jax.Array]:
    """Whether all the conditions hold, and whether one is known to fail."""
    holds, fails = jnp.array(True), jnp.array(False)
    for condition in premise if isinstance(premise, list | tuple) else [premise]:
        if isinstance(condition, Check):
            holds, fails = holds & condition.holds.all(), fails | condition.fails.any()
        elif condition is not None and jnp.result_type(condition) == jnp.bool_:
            holds, fails = holds & jnp.all(condition), fails | ~jnp.all(condition)
        else:
            raise TypeError("a premise must return booleans, a Check, or a list of them")
    return holds, fails


def _ends(name: str, ends: tuple[Numbers, Numbers]) -> list[np.ndarray]:
    try:
        low, high = np.broadcast_arrays(*(np.asarray(end, float) for end in ends))
    except (TypeError, ValueError):
        raise ValueError(f"the range of {name} must be (low, high), not {ends!r}") from None
    if not (np.isfinite(low) & np.isfinite(high) & (low <= high)).all():
        raise ValueError(f"the range of {name} must be finite, with its low end first, not {ends!r}")
    return [low, high]


def _fill(box: Mapping[str, tuple[Numbers, Numbers]], key: jax.Array, tries: int) -> dict[str, np.ndarray]:
    if not isinstance(box, Mapping) or not box:
        raise ValueError(f"the box must map each parameter to its (low, high), not {box!r}")
    ranges = {name: _ends(name, ends) for name, ends in box.items()}
    sizes = [low.size for low, _ in ranges.values()]
    columns = np.split(_unit_cube(key, tries, sum(sizes)), np.cumsum(sizes)[:-1], axis=1)
    settings = {}
    for (name, (low, high)), column in zip(ranges.items(), columns, strict=True):
        share, positive = column.reshape(tries, *low.shape), low > 0
        start, end = (np.where(positive, np.log(np.where(positive, side, 1.0)), side) for side in (low, high))
        inside = start + share * (end - start)
        inside = np.clip(np.where(positive, np.exp(np.where(positive, inside, 0.0)), inside), low, high)
        settings[name] = np.where(share == 0, low, np.where(share == 1, high, inside))
    return settings


def _unit_cube(key: jax.Array, tries: int, dimensions: int) -> np.ndarray:
    """Corners, then the multiples of the square roots of the primes, modulo 1 and shifted at random."""
    generator = np.random.default_rng(np.asarray(jax.random.key_data(key)).ravel())
    if 2**dimensions <= tries // 4:
        corners = np.arange(2**dimensions)[:, None] >> np.arange(dimensions) & 1
    else:
        corners = generator.integers(2, size=(tries // 4, dimensions))
    primes, candidate = [2], 3
    while len(primes) < dimensions:
        if all(candidate % prime for prime in primes):
            primes.append(candidate)
        candidate += 2
    steps = np.arange(tries - len(corners))[:, None] * np.sqrt(primes)
    return np.concatenate([corners, (generator.random(dimensions) + steps) % 1])
