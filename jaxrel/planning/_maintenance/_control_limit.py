"""Replacing a system that wears through levels, as soon as it reaches one of them."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions import Distribution
from jaxrel.markov import SemiMarkov
from jaxrel.markov.internal import check_clock, each_law, is_allowed, one_cycle
from jaxrel.numerics.internal import Constraint, Numbers, PyTree, as_float, lazy_filter_jit, warn_if_float32
from jaxrel.planning._maintenance._policy import NOT_NEGATIVE, Policy, StepCurve, announced, best_step, one_or_each


def control_limit_replacement(
    sojourns: Sequence[Distribution] | Numbers,
    *,
    preventive_cost: Numbers,
    failure_cost: Numbers,
    running_cost: Numbers = 0.0,
    failures: Sequence[Distribution | None] | None = None,
    preventive_time: Numbers = 0.0,
    failure_time: Numbers = 0.0,
) -> Policy:
    """The best level of wear at which to replace a system that passes through levels 0 (new) to L - 1, and then fails.

    With r_j the chance to reach level j, m_j the mean stay there and q_j the chance that the stay ends in failure, the
    cost per unit time of replacing on entry to level c is, with sums over j < c,

        [r_c preventive_cost_c + sum r_j (m_j operating_cost_j + q_j failure_cost_j)]
        / [r_c preventive_time_c + sum r_j (m_j + q_j failure_time_j)].

    The policy's `replace_at` is the best c, and `cost_at` takes levels. Each cost and time is one number, or one for
    each of the L levels. No system is replaced on entry to level 0, so the first preventive cost and time are not used.
    The costs are differentiable; the best level is a whole number, so its derivative is 0.

    Args:
        sojourns: The law of the time to wear through each level. With no `failures`, their means are enough.
        preventive_cost: The whole cost of a planned replacement at a level.
        failure_cost: The whole cost of a failure in a level, or at the end of the last.
        running_cost: The cost per unit time in a level. A revenue is negative.
        failures: For each level, the law of the time from entering it to a sudden failure, or None if it has none.
            A failure wins a tie.
        preventive_time: The mean time that a planned replacement takes.
        failure_time: The mean time that a replacement after failure takes.

    >>> policy = control_limit_replacement([50.0, 30.0, 10.0], preventive_cost=4.0, failure_cost=9.0)
    >>> float(policy.replace_at), round(float(policy.cost), 6)
    (2.0, 0.05)
    """
    warn_if_float32()
    stays = _read_sojourns(sojourns)
    count = len(stays)
    sudden = [None] * count if failures is None else failures
    if not isinstance(sudden, Sequence) or len(sudden) != count:
        raise ValueError(f"failures must list a law or None for each of the {count} levels")
    for level, law in enumerate(sudden):
        if law is not None:
            check_clock(f"failures[{level}]", law)
            if not isinstance(stays, list):
                raise ValueError("with failures, sojourns must be laws: means do not tell which comes first")
    given = {"preventive_cost": preventive_cost, "failure_cost": failure_cost, "running_cost": running_cost}
    given |= {"preventive_time": preventive_time, "failure_time": failure_time}
    prices = {
        name: one_or_each(name, value, count, "level", Constraint() if name == "running_cost" else NOT_NEGATIVE)
        for name, value in given.items()
    }
    return announced(_solve(stays, list(sudden), prices), "a mean stay is infinite or could not be computed")


def _read_sojourns(sojourns: PyTree) -> list[Distribution] | jax.Array:
    if isinstance(sojourns, Sequence) and any(isinstance(law, Distribution) for law in sojourns):
        for level, law in enumerate(sojourns):
            check_clock(f"sojourns[{level}]", law)
        return list(sojourns)
    if isinstance(sojourns, Distribution) or as_float(sojourns).ndim != 1 or not len(sojourns):
        raise ValueError("sojourns must list a law, or a mean, for each of one or more levels")
    return one_or_each("the mean sojourns", sojourns, len(sojourns), "level", Constraint(0))


def _stays(
    sojourns: list[Distribution] | jax.Array, failures: list[Distribution | None]
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """For each level the mean stay, NaN if it is unknown, and the chances to wear through it and to fail before."""
    count = len(failures)
    raced = [(level, "failed", law) for level, law in enumerate(failures) if law is not None]
    if not raced:
        means = each_law(lambda law: law.mean(), sojourns) if isinstance(sojourns, list) else sojourns
        return means, jnp.ones(count), jnp.zeros(count)
    # Failures are listed first, so that they win a tie.
    moves = raced + [(level, level + 1, law) for level, law in enumerate(sojourns)]
    states: list[int | str] = [*range(count + 1), "failed"]
    model = SemiMarkov.from_clocks(moves, initial=0, up=states[:count], states=states)
    chances, means = one_cycle(model, np.arange(count + 2) >= count)
    sudden = jnp.zeros(count).at[np.array([level for level, _, _ in raced])].set(chances[: len(raced)])
    return means[:count], chances[len(raced) :], sudden


@lazy_filter_jit
def _solve(
    sojourns: list[Distribution] | jax.Array, failures: list[Distribution | None], prices: dict[str, jax.Array]
) -> Policy:
    means, onward, sudden = _stays(sojourns, failures)
    reach, fatal = jnp.cumprod(jnp.append(1.0, onward[:-1])), sudden.at[-1].set(1.0)

    def in_a_cycle(planned: jax.Array, running: jax.Array, failed: jax.Array) -> jax.Array:
        return jnp.cumsum(reach * (means * running + fatal * failed)) + jnp.append((reach * planned)[1:], 0.0)

    money = in_a_cycle(prices["preventive_cost"], prices["running_cost"], prices["failure_cost"])
    costs = money / in_a_cycle(prices["preventive_time"], jnp.ones_like(means), prices["failure_time"])
    verdicts = [jnp.isfinite(values).all() for values in prices.values()]
    verdicts += [is_allowed(law) for law in failures if law is not None]
    verdicts += map(is_allowed, sojourns) if isinstance(sojourns, list) else [jnp.isfinite(sojourns).all()]
    return best_step(StepCurve(costs[:-1], costs[-1]), jnp.all(jnp.array(verdicts)), jnp.isfinite(means).all())
