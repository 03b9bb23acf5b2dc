"""Reliability, availability, maintainability and dependability indices of subsystems in series."""

from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.markov._components._composite import Composite
from jaxrel.markov._inputs import Times, non_negative
from jaxrel.markov._model import StateModel
from jaxrel.markov._slopes import without_slope
from jaxrel.numerics.internal import expm1, is_traced, ratio, text_table

_HEADINGS = {
    "availability": "availability",
    "unavailability": "unavailability",
    "mean_up_time": "mean up time",
    "mean_down_time": "mean down time",
    "dependability_ratio": "ratio",
    "minimum_dependability": "least dependability",
}


class RAMD(eqx.Module):
    """A table of indices. The last axis of each follows `names`: the subsystems, then "system".

    Attributes:
        names: Of the rows.
        availability: In the long run.
        unavailability: In the long run, accurate however small.
        mean_up_time: Per failure.
        mean_down_time: Per failure.
        dependability_ratio: d = mean up time / mean down time.
        minimum_dependability: 1 - d^(d / (1 - d)). That of the system is the product, by convention.
        reliability: R(t), with the shape of the times before the last axis. None without times.
        maintainability: The index 1 - exp(-t / mean down time), likewise. That of the system is the product.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    availability: jax.Array
    unavailability: jax.Array
    mean_up_time: jax.Array
    mean_down_time: jax.Array
    dependability_ratio: jax.Array
    minimum_dependability: jax.Array
    reliability: jax.Array | None
    maintainability: jax.Array | None

    def __str__(self) -> str:
        if is_traced(self) or self.availability.ndim > 1:
            return repr(self)
        columns = [np.asarray(getattr(self, field)).tolist() for field in _HEADINGS]
        return text_table([("", *_HEADINGS.values()), *zip(self.names, *columns, strict=True)])


def ramd(subsystems: Mapping[str, StateModel | Composite], *, times: Times | None = None) -> RAMD:
    """The long-run indices of independent subsystems, and of their series system, in which all run on during an outage.

    Published RAMD tables often use one unit's rates and ignore redundancy. To get those, pass the chain of one unit.

    Args:
        subsystems: State models or Composites by name.
        times: When to give reliability and maintainability.

    >>> from jaxrel import MarkovChain
    >>> pump = MarkovChain.from_transitions([("up", "down", 0.1), ("down", "up", 0.4)], initial="up", up=["up"])
    >>> print(f"{ramd({'first': pump, 'second': pump}).mean_up_time[-1]:.1f}")
    5.0
    """
    if not isinstance(subsystems, Mapping) or not subsystems:
        raise ValueError("subsystems must map one or more names to state models")
    if "system" in subsystems:
        raise ValueError("the name 'system' is kept for the last row: give that subsystem another")
    for name, model in subsystems.items():
        if not isinstance(model, StateModel | Composite):
            raise TypeError(f"subsystem {name!r} must be a state model, got {model!r}")
    models = list(subsystems.values())
    up, down, frequency = jnp.array([[m.availability(), m.unavailability(), m.failure_frequency()] for m in models]).T
    # The system is down through its first subsystem that is, and fails through one while all the others are up.
    earlier = jnp.cumprod(jnp.append(1.0, up[:-1]))
    others = earlier * jnp.cumprod(jnp.append(1.0, up[:0:-1]))[::-1]
    up, down = _with_product(up), jnp.append(down, (earlier * down).sum())
    frequency = jnp.append(frequency, (others * frequency).sum())
    mean_down_time, odds = ratio(down, frequency), ratio(up, down)
    reliability = maintainability = None
    if times is not None:
        reliability = _with_product(jnp.stack([model.reliability(times) for model in models], axis=-1))
        spans, means = jnp.broadcast_arrays(non_negative(times, "times")[..., None], mean_down_time[:-1])
        maintainability = _with_product(-expm1(-spans / means))
    least = _with_product(_minimum_dependability(odds[:-1]))
    names = (*subsystems, "system")
    return RAMD(names, up, down, ratio(up, frequency), mean_down_time, odds, least, reliability, maintainability)


def _with_product(values: jax.Array) -> jax.Array:
    return jnp.concatenate([values, values.prod(-1, keepdims=True)], axis=-1)


def _minimum_dependability(odds: jax.Array) -> jax.Array:
    """1 - exp(-x / (1 - exp(-x))) with x = log d, and its limits where d is 0, 1 or inf."""
    ends = (odds == 0) | (odds == jnp.inf)
    x = jnp.log(jnp.where(ends, 1, odds))
    near = jnp.abs(x) < 1e-3
    far = jnp.where(near, 1, x)
    exponent = jnp.where(near, 1 + x / 2 + x**2 / 12 - x**4 / 720, ratio(far, -expm1(-far)))
    return jnp.where(ends, (odds > 0) + without_slope(odds, ends), -expm1(-exponent))
