"""The chain of a group of identical repairable units."""

from collections.abc import Hashable
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.markov._chain import MarkovChain
from jaxrel.markov._inputs import scalars
from jaxrel.numerics.internal import as_float, is_traced, replaced, whole_number

_MOST_UNITS = 100_000


def redundant_chain(
    k: int,
    n: int,
    *,
    failure_rate: ArrayLike,
    repair_rate: ArrayLike | None = None,
    standby: Literal["hot", "warm", "cold"] = "hot",
    dormancy: ArrayLike | None = None,
    crews: int = 1,
    common_cause_rate: ArrayLike | None = None,
    coverage: ArrayLike | None = None,
    recovery_rate: ArrayLike | None = None,
    fails_while_down: bool = False,
) -> MarkovChain:
    """The chain of `n` identical units that is up while at least `k` work. State j has j failed units; it starts at 0.

    From j, a failure has the rate (units in service + spares * `dormancy`) `failure_rate`, and a repair
    the rate min(j, `crews`) `repair_rate`. Rates and `coverage` may be traced. To count only full capacity as up, take
    `with_up([0])` of the result.

    Args:
        k: Working units needed.
        n: Units in all.
        failure_rate: Of one unit in service.
        repair_rate: Of one crew, which repairs one unit at a time. Without it nothing is repaired.
        standby: "hot" keeps every working unit in service. "cold" and "warm" keep `k` in service and the rest as
            spares, which take over at once. Cold spares do not fail.
        dormancy: The failure rate of a warm spare over `failure_rate`. Its failure is noticed at once.
        crews: Repairs that can go on at one time.
        common_cause_rate: Of shocks that fail every unit, spares too, on top of the independent failures. For a beta
            factor b and a total unit rate r, give b r here and (1 - b) r as `failure_rate`.
        coverage: The probability that the system rides through the failure of a unit in service when enough units
            are left. Otherwise it goes down, to the state "uncovered j", in which nothing else fails or is repaired.
        recovery_rate: Of the restart that leads from "uncovered j" to j. Without it the outage lasts until the unit
            that caused it is repaired, which leads to j - 1.
        fails_while_down: Whether failures and shocks go on when fewer than `k` units work, all of them in service.

    >>> pair = redundant_chain(1, 2, failure_rate=0.01, repair_rate=1.0, standby="cold")
    >>> pair.states, round(float(pair.mttf()))
    ((0, 1, 2), 10200)
    """
    n = whole_number("n", n, most=_MOST_UNITS)
    k, crews = whole_number("k", k, most=n), whole_number("crews", crews)
    if standby not in ("hot", "warm", "cold"):
        raise ValueError(f"standby must be 'hot', 'warm' or 'cold', got {standby!r}")
    if (standby == "warm") != (dormancy is not None):
        raise ValueError("standby='warm' and dormancy go together: give both or neither")
    if recovery_rate is not None and coverage is None:
        raise ValueError("recovery_rate is the rate of restart after an uncovered failure: give coverage too")
    given = _checked_numbers(
        failure_rate=failure_rate,
        repair_rate=repair_rate,
        dormancy=dormancy,
        common_cause_rate=common_cause_rate,
        coverage=coverage,
        recovery_rate=recovery_rate,
    )

    last = n if fails_while_down or common_cause_rate is not None else n - k + 1
    states: list[Hashable] = list(range(last + 1))
    # A rate is a count times two of these numbers, so a long chain takes no more traced operations than a short one.
    numbers = {"one": 1.0, **given, "missed": 0.0 if coverage is None else 1 - coverage}
    moves: list[tuple[Hashable, Hashable, int, str, str]] = []
    for failed in range(last):
        if repair_rate is not None:
            moves.append((failed + 1, failed, min(failed + 1, crews), "repair_rate", "one"))
        working = n - failed
        if working < k and not fails_while_down:
            continue
        serving = working if standby == "hot" else min(k, working)
        share = "one"
        if coverage is not None and working > k:
            outage = f"uncovered {failed + 1}"
            states.append(outage)
            moves.append((failed, outage, serving, "failure_rate", "missed"))
            if recovery_rate is not None:
                moves.append((outage, failed + 1, 1, "recovery_rate", "one"))
            elif repair_rate is not None:
                moves.append((outage, failed, 1, "repair_rate", "one"))
            share = "coverage"
        moves.append((failed, failed + 1, serving, "failure_rate", share))
        if dormancy is not None and working > k:
            moves.append((failed, failed + 1, working - k, "dormancy", "failure_rate"))
        if common_cause_rate is not None:
            moves.append((failed, n, 1, "common_cause_rate", "one"))
    chain = MarkovChain.from_transitions([move[:3] for move in moves], initial=0, up=range(n - k + 1), states=states)
    library, places = jnp if is_traced(numbers) else np, {name: place for place, name in enumerate(numbers)}
    first, second = np.array([[places[name] for name in move[3:]] for move in moves]).T
    counts, values = np.array([move[2] for move in moves], float), library.asarray(list(numbers.values()), float)
    return replaced(chain, rates=as_float(counts * values[first] * values[second]))


def _checked_numbers(**options: ArrayLike | None) -> dict[str, ArrayLike | None]:
    given = {name: value for name, value in options.items() if value is not None or name == "failure_rate"}
    scalars(list(given.values()), list(given).__getitem__)
    if "coverage" in given and not is_traced(given["coverage"]) and np.asarray(given["coverage"]) > 1:
        raise ValueError(f"coverage is a probability and must be at most 1, got {given['coverage']}")
    return given
