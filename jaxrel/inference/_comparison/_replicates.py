"""What the bootstrap tests share: data like the observed, and p-values."""

import warnings
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample, Scheme
from jaxrel.data.internal import censor
from jaxrel.distributions import Distribution
from jaxrel.inference._engine._status import FitWarning
from jaxrel.inference._result import FitResult
from jaxrel.numerics.internal import broadcasts, is_traced, lazy_jit, merged


def unsupported_rows(sample: Sample) -> jax.Array:
    """Whether any unit is truncated, or neither exact nor right-censored."""
    plain = (sample.lower == sample.upper) | jnp.isposinf(sample.upper)
    return ((sample.count != 0) & ~(plain & (sample.entry == -jnp.inf) & (sample.cutoff == jnp.inf))).any()


def in_order(sample: Sample) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Times, failure flags and counts by time, with failures first among ties. Padding goes to the first time."""
    used = sample.count > 0
    (time,) = merged(jnp.where(used, sample.lower, jnp.where(used, sample.lower, jnp.inf).min()))
    failed = (sample.lower == sample.upper) | ~used
    order = jnp.lexsort((used, ~failed, time))
    return time[order], failed[order], sample.count[order]


def product_limit(ends: jax.Array, count: jax.Array) -> jax.Array:
    """The Kaplan-Meier estimate after each of the ordered rows, for the event that `ends` marks."""
    at_risk = jnp.cumsum(count[::-1])[::-1]
    return jnp.cumprod(jnp.where(ends, (at_risk - count) / at_risk, 1.0))


class ObservedCensoring(Scheme):
    """A rerun of the test behind a right-censored sample.

    A censored unit keeps its censoring time. One that failed draws a later time from the Kaplan-Meier estimate of the
    censoring law. So complete data stay complete, and a type I test keeps its end.
    """

    observed: Sample
    units: int = eqx.field(static=True)

    @classmethod
    def of(cls, sample: Sample) -> Self:
        if not isinstance(sample, Sample):
            raise ValueError(f"simulating a {type(sample).__name__} needs its design: pass scheme=")
        if "causes" in sample.features or (not is_traced(sample) and _unsupported(sample)):
            raise ValueError("only exact and right-censored rows without causes can be simulated: pass scheme=")
        if "count" not in sample.features:
            return cls(sample, sample.rows)
        if is_traced(sample.count):
            raise ValueError("the number of units is not known under jit or vmap when rows have counts: pass scheme=")
        count = np.asarray(sample.count)
        if (count != np.round(count)).any():
            raise ValueError("units cannot be simulated, since the counts are not whole numbers")
        return cls(sample, int(count.sum()))

    def sample(self, key: jax.Array, law: Distribution) -> Sample:
        life_key, limit_key = jax.random.split(key)
        lives = law.sample(life_key, (self.units,))
        if "right" not in self.observed.features:
            return Sample.from_times(lives, signed=True)
        time, failed, count = in_order(self.observed)
        uncensored = product_limit(~failed, count)
        row = jnp.searchsorted(jnp.cumsum(count), jnp.arange(self.units), side="right")
        later = jnp.searchsorted(-uncensored, -uncensored[row] * jax.random.uniform(limit_key, (self.units,)))
        return censor(lives, jnp.append(time, jnp.inf)[jnp.where(failed[row], later, row)])


_unsupported = lazy_jit(unsupported_rows)


def require_estimate(result: FitResult, role: str) -> None:
    if result.status.ndim:
        raise ValueError(f"{role} is a batch of fits: take one, as results[i], or use jax.vmap")
    if not is_traced(result.status) and not result.converged:
        raise ValueError(f"{role} cannot be tested: {result.message}")


@lazy_jit
@broadcasts
def _tail_share(observed: jax.Array, simulated: jax.Array) -> tuple[jax.Array, jax.Array]:
    valid = ~jnp.isnan(simulated).any(axis=1)
    share = (1 + (valid[:, None] & (simulated >= observed)).sum(axis=0)) / (1.0 + valid.sum())
    # Infinite statistics cannot be ranked against each other.
    unranked = jnp.isnan(observed) | (jnp.isinf(observed) & jnp.isinf(simulated).any(axis=0))
    return jnp.where(unranked | ~valid.any(), jnp.nan, share), (~valid).sum()


def p_values(observed: jax.Array, simulated: jax.Array) -> tuple[jax.Array, jax.Array]:
    """(1 + replicates at least as large) / (1 + replicates) for each column, and the rows left out for a NaN."""
    share, missing = _tail_share(observed, simulated)
    if not is_traced(missing) and int(missing) > len(simulated) / 100:
        message = (
            f"{int(missing):,} of {len(simulated):,} bootstrap refits gave no estimate: p-values are from the rest"
        )
        warnings.warn(message, FitWarning, stacklevel=3)
    return share, missing
