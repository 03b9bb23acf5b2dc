"""What the search for a maintenance policy returns, and the search among finitely many steps."""

import abc
import enum
import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.numerics.internal import Constraint, Numbers, as_float, check_range, epsilon, is_traced, lazy_filter_jit


class PolicyStatus(enum.IntEnum):
    """How the search for a policy ended. The first two have an answer; for the rest it is NaN.

    Attributes:
        OPTIMAL: Planned replacement pays.
        RUN_TO_FAILURE: It does not. A saving below 256 rounding errors, 6e-14 in float64, counts as none.
        INVALID: A traced cost, option or parameter is outside its range. A plain one raises instead.
        UNRESOLVED: The cost curve is too rough, is not finite, or dips beyond the range of the search.
    """

    OPTIMAL = 0
    RUN_TO_FAILURE = 1
    INVALID = 2
    UNRESOLVED = 3


_MESSAGES = {
    PolicyStatus.OPTIMAL: "planned replacement pays",
    PolicyStatus.RUN_TO_FAILURE: "running to failure is best: no planned replacement lowers the cost",
    PolicyStatus.INVALID: "a cost, an option or a parameter of a law is outside its range",
    PolicyStatus.UNRESOLVED: "the cost curve could not be resolved: it is too rough, not finite, or dips too far out",
}


class CostCurve(eqx.Module):
    """A cost per unit time as a function of the planned age, level or count."""

    limit: eqx.AbstractVar[jax.Array]  # the cost of never replacing on plan

    @abc.abstractmethod
    def __call__(self, t: jax.Array) -> jax.Array: ...

    @abc.abstractmethod
    def ages_to_draw(self, best: float) -> np.ndarray:
        """Ages that show the curve around its optimum. They are integers if no others exist."""


class Policy(eqx.Module):
    """The best policy of one kind, as a pytree. Under `batch` each field gains a leading axis.

    Attributes:
        replace_at: The age, interval, level of wear or count of shocks at which to replace on plan: inf where running
            to failure is best.
        cost: The least cost per unit time. With a discount rate, it is the steady payment that has the same present
            value, so the present value is `cost / discount`.
        run_to_failure_cost: The same with no planned replacement.
        status: A `PolicyStatus`, as an integer array.
    """

    replace_at: jax.Array
    cost: jax.Array
    run_to_failure_cost: jax.Array
    status: jax.Array
    _curve: CostCurve

    @property
    def run_to_failure(self) -> jax.Array:
        """Whether no planned replacement lowers the cost."""
        return self.status == PolicyStatus.RUN_TO_FAILURE

    @property
    def saving(self) -> jax.Array:
        """The share of the cost of running to failure that the policy saves; where that is a profit, the gain on it."""
        endless = jnp.isinf(self.run_to_failure_cost)
        whole = jnp.where(self.run_to_failure | endless, 1.0, self.run_to_failure_cost)
        return jnp.where(self.run_to_failure, 0.0, jnp.where(endless, 1.0, (whole - self.cost) / jnp.abs(whole)))

    @property
    def message(self) -> str:
        """The status in words. For a batch, how many members have each."""
        codes, counts = np.unique(np.asarray(self.status), return_counts=True)
        texts = [_MESSAGES[PolicyStatus(code)] for code in codes]
        return "; ".join(map("{:,}: {}".format, counts, texts)) if self.status.ndim else texts[0]

    def cost_at(self, t: ArrayLike) -> jax.Array:
        """The cost per unit time of replacing at each age `t`, inf included. The axes of a batch come first."""
        return _cost_at(self, as_float(t))

    def __repr__(self) -> str:
        if is_traced(self) or not eqx.is_array(self.status):
            return "Policy(traced)"
        if self.status.ndim or self.status > PolicyStatus.RUN_TO_FAILURE:
            return f"Policy({self.message})"
        return (
            f"Policy(replace_at={self.replace_at:.6g}, cost={self.cost:.6g}, saving={self.saving:.1%}: {self.message})"
        )


@lazy_filter_jit
def _cost_at(policy: Policy, t: jax.Array) -> jax.Array:
    if policy.status.ndim:
        return jax.vmap(lambda member: _cost_at(member, t))(policy)
    return policy._curve(t) * jnp.where(policy.status <= PolicyStatus.RUN_TO_FAILURE, 1.0, jnp.nan)


def ages_to_draw(policy: Policy) -> np.ndarray:
    return policy._curve.ages_to_draw(float(policy.replace_at))


def clearly_below(cost: jax.Array, other: jax.Array, share: float | None = None) -> jax.Array:
    """Whether `cost` is below `other`, which may be a profit or infinite, by over a share: by default, rounding."""
    return cost < other * (1 - jnp.sign(other) * (share or 256 * epsilon()))


def concluded(curve: CostCurve, replace_at: jax.Array, cost: jax.Array, valid: jax.Array, trusted: jax.Array) -> Policy:
    """The policy with its status, and NaN for its numbers unless they are valid and trusted."""
    status = jnp.where(jnp.isinf(replace_at), PolicyStatus.RUN_TO_FAILURE.value, PolicyStatus.OPTIMAL.value)
    status = jnp.where(valid, jnp.where(trusted, status, PolicyStatus.UNRESOLVED.value), PolicyStatus.INVALID.value)
    known = jnp.where(valid & trusted, 1.0, jnp.nan)
    return Policy(replace_at * known, cost * known, curve.limit * known, status, curve)


def announced(policy: Policy, advice: str | None = None) -> Policy:
    """The policy, after a warning to the caller's caller if it is known to have no answer."""
    if not is_traced(policy) and policy.status > PolicyStatus.RUN_TO_FAILURE:
        warnings.warn(f"no policy was found: {advice or policy.message}", RuntimeWarning, stacklevel=3)
    return policy


NOT_NEGATIVE = Constraint(0, closed=True)


class StepCurve(CostCurve):
    """`costs` at steps 1, 2 and so on, and `limit` at every later one. A fraction stands for the next step."""

    costs: jax.Array
    limit: jax.Array

    def __call__(self, step: jax.Array) -> jax.Array:
        table = jnp.append(self.costs, self.limit)
        cost = table[jnp.clip(jnp.ceil(step), 1, len(table)).astype(int) - 1]
        return jnp.where(step > 0, cost, jnp.nan)

    def ages_to_draw(self, best: float) -> np.ndarray:
        return np.arange(1, len(self.costs) + 1)


def one_or_each(name: str, value: Numbers, count: int, each: str, allowed: Constraint = NOT_NEGATIVE) -> jax.Array:
    """A number for each of `count` things. A bad one raises, or becomes NaN if it is traced."""
    if not is_traced(value):
        if np.asarray(value).dtype.kind not in "iuf":
            raise TypeError(f"{name} must be numbers, not {value!r}")
        check_range(name, value, allowed)
    values = as_float(value)
    if values.shape not in ((), (count,)):
        raise ValueError(f"{name} must be one number, or {count}: one for each {each}; it has shape {values.shape}")
    return jnp.broadcast_to(jnp.where(allowed.holds(values), values, jnp.nan), (count,))


def best_step(curve: StepCurve, valid: jax.Array, resolved: jax.Array) -> Policy:
    """The first step of least cost, unless no step beats the limit by more than rounding."""
    costs = jnp.append(curve.costs, curve.limit)
    best = jnp.argmin(costs)
    pays = clearly_below(costs[best], curve.limit)
    step, cost = jnp.where(pays, best + 1, jnp.inf), jnp.where(pays, costs[best], curve.limit)
    return concluded(curve, step, cost, valid, resolved & jnp.isfinite(costs).all())
