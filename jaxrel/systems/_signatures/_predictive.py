"""Nonparametric predictive inference: bounds on a system's reliability from tests of its components alone."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample
from jaxrel.numerics.internal import Numbers, as_float, broadcasts, is_traced, lazy_jit
from jaxrel.systems._signatures._signature import AnySignature, SurvivalSignature, as_survival_signature, by_type

ByType = Numbers | Mapping[str, Numbers]


class PredictiveBounds(NamedTuple):
    """The lower and upper probability that the system works, and, each computed directly, that it fails.

    Attributes:
        lower: The lower probability that it works.
        upper: The upper probability that it works.
        failure_lower: 1 - upper, without the rounding.
        failure_upper: 1 - lower, without the rounding.
    """

    lower: jax.Array
    upper: jax.Array
    failure_lower: jax.Array
    failure_upper: jax.Array


def predictive_bounds(structure: AnySignature, *, tested: ByType, worked: ByType) -> PredictiveBounds:
    """Bounds on the chance that a new system works, when `worked` of `tested` components of each type worked.

    Each is the mean of the survival signature at independent beta-binomial counts: of (s, n - s + 1) for the lower
    bound and (s + 1, n - s) for the upper. They assume only that the components of a type, tested and new, are
    exchangeable, and that types are independent. They are not confidence limits.

    `structure` is a `Structure` or a signature for one type, or a `SurvivalSignature`, for which the counts are dicts
    by type. Counts broadcast, and need not be whole. Impossible ones raise, or give NaN when traced.

    >>> from jaxrel.systems import k_out_of_n
    >>> bounds = predictive_bounds(k_out_of_n(2, *"abcdef"), tested=5, worked=2)
    >>> f"{bounds.lower:.4f} {bounds.upper:.4f}"
    '0.5758 0.8030'
    """
    signature = as_survival_signature(structure)
    counts = []
    for name, n, s in zip(
        signature.types,
        by_type("tested", tested, signature.types),
        by_type("worked", worked, signature.types),
        strict=True,
    ):
        if not is_traced(n, s) and not np.all(np.isfinite(n) & np.greater_equal(s, 0) & np.less_equal(s, n)):
            which = f" of type {name!r}" if len(signature.types) > 1 else ""
            raise ValueError(f"worked must be from 0 to the finite number tested, not {s} of {n}{which}")
        counts.append((as_float(n), as_float(s)))
    return _bounds(signature, counts)


def predictive_survival(structure: AnySignature, failure_times: ByType, t: Numbers) -> PredictiveBounds:
    """Bounds on P(a new system outlives t), from the failure times of tested components: a dict of them by type.

    They are `predictive_bounds` with the units that outlived t as those that worked, so they are step functions. Every
    unit must have been followed until it failed, or past every t asked for, in which case its time is `inf`.

    >>> from jaxrel.systems import parallel
    >>> bounds = predictive_survival(parallel("a", "b"), [10.0, 20.0, 30.0], 25.0)
    >>> f"{bounds.lower:.2f} {bounds.upper:.2f}"
    '0.40 0.70'
    """
    signature, t = as_survival_signature(structure), as_float(t)
    counts = []
    for times in by_type("failure_times", failure_times, signature.types):
        if isinstance(times, Sample):
            raise TypeError("failure_times must be plain arrays, not a Sample: these bounds do not allow for censoring")
        if not is_traced(times) and np.isnan(times).any():
            raise ValueError("failure_times holds NaN")
        if (times := as_float(times)).ndim != 1:
            raise ValueError(f"failure_times must be a list of times for each type, not of shape {times.shape}")
        worked = times.size - jnp.searchsorted(jnp.sort(times), t, side="right")
        counts.append((as_float(times.size), jnp.where(jnp.isnan(t) | jnp.isnan(times).any(), jnp.nan, worked)))
    return _bounds(signature, counts)


@broadcasts
def _beta_binomial(size: int, first: jax.Array, second: jax.Array) -> jax.Array:
    """The probabilities of 0 to `size` successes, drawn one at a time: no step subtracts, and a shape may be 0."""
    successes = np.arange(size + 1)
    first, second = first[..., None], second[..., None]

    def draw(chances: jax.Array, done: jax.Array) -> tuple[jax.Array, None]:
        chances = chances / (first + second + done)
        rises = jnp.roll(chances * (first + successes), 1, axis=-1)
        return chances * (second + (done - successes)) + rises, None

    start = jnp.broadcast_to(as_float(successes == 0), (*first.shape[:-1], size + 1))
    return jax.lax.scan(draw, start, as_float(np.arange(size)))[0]


@functools.partial(lazy_jit, static_argnums=0)
@broadcasts
def _bounds(signature: SurvivalSignature, counts: Sequence[tuple[jax.Array, jax.Array]]) -> PredictiveBounds:
    shape = jnp.broadcast_shapes(*(count.shape for pair in counts for count in pair))
    joint = jnp.ones((2, *shape, 1))
    for size, (tested, worked) in zip(signature.sizes, counts, strict=True):
        worked = jnp.broadcast_to(jnp.where((worked >= 0) & (worked <= tested), worked, jnp.nan), shape)
        failed = tested - worked
        chances = _beta_binomial(size, jnp.stack([worked, worked + 1]), jnp.stack([failed + 1, failed]))
        joint = (joint[..., None] * chances[..., None, :]).reshape(2, *shape, joint.shape[-1] * (size + 1))
    phi = signature.fractions.ravel()
    works, fails = ((joint * as_float(table.astype(float))).sum(axis=-1) for table in (phi, 1 - phi))
    total = works + fails  # 1 but for rounding, which must not carry a bound past 1
    works, fails = works / total, fails / total
    return PredictiveBounds(works[0], works[1], fails[1], fails[0])
