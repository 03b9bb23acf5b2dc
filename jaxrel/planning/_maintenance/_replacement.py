"""Age, block and periodic replacement: the public functions and the checks of their inputs."""

from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import atoms_of
from jaxrel.markov.internal import check_clock, is_allowed
from jaxrel.numerics.internal import Array, PyTree, as_float, is_traced, lazy_filter_jit, warn_if_float32
from jaxrel.planning._maintenance._age import age_curve
from jaxrel.planning._maintenance._block import block_curve
from jaxrel.planning._maintenance._optimum import Curve, best_policy
from jaxrel.planning._maintenance._policy import Policy, announced
from jaxrel.planning._maintenance._unit import Unit

_RANGES: dict[str, Callable[[Array], Array]] = {
    "positive and finite": lambda x: (x > 0) & (x < np.inf),
    "finite and at least 0": lambda x: (x >= 0) & (x < np.inf),
    "at least 0 and below 1 (where every failure is repaired, use periodic_replacement)": lambda x: (x >= 0) & (x < 1),
}
_POSITIVE, _NOT_NEGATIVE, _SHARE = _RANGES


class _Inputs:
    """Refuses bad values that are concrete, and gathers the verdicts on traced ones for the status."""

    def __init__(self) -> None:
        self.verdicts: list[Array | bool] = []

    def number(self, name: str, value: PyTree, allowed: str) -> jax.Array:
        if not is_traced(value) and np.asarray(value).dtype.kind not in "iuf":
            raise TypeError(f"{name} must be a number, not {value!r}")
        if np.shape(value):
            raise ValueError(f"{name} must be one number: for many values use jaxrel.batch")
        if is_traced(value):
            self.verdicts.append(_RANGES[allowed](as_float(value)))
        elif not _RANGES[allowed](np.asarray(value, float)):
            raise ValueError(f"{name} must be {allowed}, not {value}")
        return as_float(value)

    def law(self, name: str, law: Distribution, *, repaired: bool = False) -> Distribution:
        check_clock(name, law)
        try:
            shape = eqx.filter_eval_shape(type(law).logsf, law, as_float(1.0)).shape
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must be one law: for many use jaxrel.batch") from error
        if shape:
            raise ValueError(f"{name} must be one law, not an array of shape {shape}: for many use jaxrel.batch")
        if repaired and atoms_of(law):
            raise ValueError(f"minimal repair needs a failure rate, and {name} has a point mass: {law!r}")
        return law

    def solve(self, build: Callable[[Unit], Curve], unit: Unit, period: ArrayLike | None) -> Policy:
        warn_if_float32()
        step = None if period is None else self.number("period", period, _POSITIVE)
        return _solve(build, unit, step, self.verdicts)


@lazy_filter_jit
def _solve(
    build: Callable[[Unit], Curve], unit: Unit, period: jax.Array | None, verdicts: list[Array | bool]
) -> Policy:
    return best_policy(build(unit), period, jnp.all(jnp.array([*verdicts, *map(is_allowed, unit.laws())])))


def _as_pytree(running_cost: Callable[[jax.Array], jax.Array] | None) -> PyTree:
    if running_cost is None or isinstance(running_cost, jax.tree_util.Partial | eqx.Module):
        return running_cost
    if not callable(running_cost):
        raise TypeError(f"running_cost must be a function of the age, not {running_cost!r}")
    return jax.tree_util.Partial(running_cost)


def age_replacement(
    law: Distribution,
    *,
    preventive_cost: ArrayLike,
    failure_cost: ArrayLike,
    discount: ArrayLike = 0.0,
    period: ArrayLike | None = None,
    repaired_share: ArrayLike | None = None,
    repair_cost: ArrayLike | None = None,
    minor_failures: Sequence[tuple[Distribution, ArrayLike]] = (),
    running_cost: Callable[[jax.Array], jax.Array] | None = None,
) -> Policy:
    """The best age T at which to replace a unit that is also replaced when it fails.

    With S the survival of a cycle, F = 1 - S, k the upkeep per unit time, w(t) = exp(-discount t) and integrals over
    (0, T), the cost per unit time is [preventive_cost w(T) S(T) + failure_cost int w dF + int w S k] / int w S.
    The minimum is global, and has first and second derivatives in the law and the costs. Replacements and repairs
    take no time. Minimal repair needs a hazard, and so refuses a law with point masses.

    Args:
        law: The life of a new unit. One with mass below 0 needs `Truncated`.
        preventive_cost: The cost of a planned replacement.
        failure_cost: The whole cost of a replacement at failure.
        discount: The continuous rate of interest, per unit of the law's time. The present value is `cost / discount`.
        period: If given, T is a multiple of it.
        repaired_share: The chance that a failure is minimally repaired and does not end the cycle.
        repair_cost: The cost of each such repair.
        minor_failures: Pairs (law, cost) of other failures, which come at that law's hazard and are minimally repaired.
        running_cost: Any further cost per unit time, as a smooth elementwise function of the age. A revenue is
            negative. Each new function compiles anew, unless it is a `jax.tree_util.Partial` of the same one.

    >>> from jaxrel import Weibull
    >>> round(float(age_replacement(Weibull(2.0, 1000.0), preventive_cost=1.0, failure_cost=10.0).replace_at), 1)
    336.5
    """
    inputs = _Inputs()
    law = inputs.law("the life", law, repaired=repaired_share is not None)
    preventive = inputs.number("preventive_cost", preventive_cost, _POSITIVE)
    failure, fatal = inputs.number("failure_cost", failure_cost, _NOT_NEGATIVE), as_float(1.0)
    if (repaired_share is None) != (repair_cost is None):
        raise ValueError("repaired_share and repair_cost go together: give both or neither")
    if repaired_share is not None:
        share = inputs.number("repaired_share", repaired_share, _SHARE)
        # At every age, repairs come in a fixed proportion to fatal failures, so they can be charged to those.
        fatal = 1 - share
        failure += inputs.number("repair_cost", repair_cost, _NOT_NEGATIVE) * share / fatal
    repairs = []
    for index, pair in enumerate(minor_failures):
        name = f"minor_failures[{index}]"
        if not isinstance(pair, Sequence) or len(pair) != 2:
            raise TypeError(f"{name} must be a pair (law, cost), not {pair!r}")
        minor = inputs.law(name, pair[0], repaired=True)
        repairs.append((minor, inputs.number(f"the cost of {name}", pair[1], _NOT_NEGATIVE)))
    rate = inputs.number("discount", discount, _NOT_NEGATIVE)
    unit = Unit(law, fatal, preventive, failure, rate, tuple(repairs), _as_pytree(running_cost))
    return announced(inputs.solve(age_curve, unit, period))


def block_replacement(
    law: Distribution,
    *,
    preventive_cost: ArrayLike,
    failure_cost: ArrayLike,
    discount: ArrayLike = 0.0,
    period: ArrayLike | None = None,
) -> Policy:
    """The best interval T at which to replace a unit whatever its age, when it is also replaced at each failure.

    With M the renewal function, w(t) = exp(-discount t) and integrals over (0, T), the cost per unit time is
    [preventive_cost w(T) + failure_cost int w dM] / int w. The options are those of `age_replacement`.

    The search covers 17 mean lives. A cost whose estimated relative error exceeds 1e-4 is NaN, which can happen with
    point masses or very narrow laws.
    """
    inputs = _Inputs()
    unit = Unit(
        inputs.law("the life", law),
        as_float(1.0),
        inputs.number("preventive_cost", preventive_cost, _POSITIVE),
        inputs.number("failure_cost", failure_cost, _POSITIVE),
        inputs.number("discount", discount, _NOT_NEGATIVE),
    )
    return announced(inputs.solve(block_curve, unit, period))


def periodic_replacement(
    law: Distribution,
    *,
    preventive_cost: ArrayLike,
    repair_cost: ArrayLike,
    discount: ArrayLike = 0.0,
    period: ArrayLike | None = None,
    running_cost: Callable[[jax.Array], jax.Array] | None = None,
) -> Policy:
    """The best interval T at which to replace a unit whose failures are all minimally repaired.

    With H the cumulative hazard, w(t) = exp(-discount t) and integrals over (0, T), the cost per unit time is
    [preventive_cost w(T) + repair_cost int w dH] / int w. The options are those of `age_replacement`, and running to
    failure here means repairing for ever. Without a discount the search covers about 1e7 repairs in a cycle, and an
    optimum further out is `UNRESOLVED`.

    >>> from jaxrel import Weibull
    >>> round(float(periodic_replacement(Weibull(2.0, 100.0), preventive_cost=4.0, repair_cost=1.0).replace_at), 1)
    200.0
    """
    inputs = _Inputs()
    repair = inputs.law("the life", law, repaired=True), inputs.number("repair_cost", repair_cost, _POSITIVE)
    preventive = inputs.number("preventive_cost", preventive_cost, _POSITIVE)
    rate = inputs.number("discount", discount, _NOT_NEGATIVE)
    unit = Unit(None, as_float(1.0), preventive, as_float(0.0), rate, (repair,), _as_pytree(running_cost))
    return announced(inputs.solve(age_curve, unit, period))
