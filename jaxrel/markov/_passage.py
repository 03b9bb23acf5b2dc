"""The time that a Markov chain takes to reach a set of states."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import Combinator
from jaxrel.markov._slopes import without_slope
from jaxrel.markov._solvers._jumps import times_at_jumps
from jaxrel.markov._solvers._solve import laws_at, limit, sojourns, survival
from jaxrel.markov._structure import StateStructure, entries, sides
from jaxrel.numerics import bounded, constant, find_root
from jaxrel.numerics.internal import Numbers, as_float, lazy_jit, log, log_of_pair, matmul, ratio, whole_number


def passage_moment(
    structure: StateStructure, rates: jax.Array, initial: jax.Array, stop: np.ndarray, order: int
) -> jax.Array:
    """E T^order for the time T to reach `stop`. Each round starts from the occupation times of the last."""
    order = whole_number("order", order)

    def next_moment(weights: jax.Array, factor: jax.Array) -> tuple[jax.Array, jax.Array]:
        times = factor * sojourns(structure, rates, weights, stop=stop)
        return jnp.where(jnp.isinf(times), 0, times), times

    rounds = lax.scan(next_moment, initial, jnp.arange(1, order + 1, dtype=rates.dtype))[1]
    times = jnp.where(jnp.isposinf(rounds).any(), jnp.inf, rounds[-1])
    return times_at_jumps(structure, rates, initial, times, stop).sum()


class PassageTime(Combinator):
    """The time until a chain first leaves its up states. Both tails keep their relative accuracy until they underflow.

    The chance of starting down is a mass at 0, and that of staying up for good is a mass at inf.
    """

    structure: StateStructure
    rates: jax.Array = bounded(0.0, math.inf, closed=True)
    initial: jax.Array = constant()

    _underflows: ClassVar[bool] = True

    def __repr__(self) -> str:
        return f"PassageTime({len(self.structure.states)} states, {len(self.structure.ends[0])} transitions)"

    @property
    def _stop(self) -> np.ndarray:
        return ~self.structure.is_up

    def _inner(self) -> tuple[Distribution, ...]:
        return ()

    def _mass_at_zero(self) -> jax.Array:
        return jnp.where(self._stop, self.initial, 0).sum()

    def _in_the_end(self) -> jax.Array:
        """The chances that the passage happens, and that it never does."""
        law = limit(self.structure, self.rates, self.initial, stop=self._stop)
        return matmul(law, jnp.asarray(sides(self._stop), law.dtype))

    def _atoms(self) -> list[jax.Array]:
        return [jnp.where(self._mass_at_zero() > 0, 0.0, jnp.inf)]

    # Through a logarithm, a probability or a density of 0 would lose its derivative.
    def cdf(self, t: Numbers) -> jax.Array:
        return self._chances(as_float(t))[0]

    def sf(self, t: Numbers) -> jax.Array:
        return self._chances(as_float(t))[1]

    def pdf(self, t: Numbers) -> jax.Array:
        return self._density(as_float(t))

    def hazard(self, t: Numbers) -> jax.Array:
        return ratio(self.pdf(t), self.sf(t))

    def _tails(self, t: jax.Array) -> tuple[jax.Array, jax.Array]:
        over, going = self._chances(t)
        return _log_tail(over, going), _log_tail(going, over)

    def _log_density(self, t: jax.Array) -> jax.Array:
        return _log(self._density(t))

    @lazy_jit
    def _chances(self, t: jax.Array) -> tuple[jax.Array, jax.Array]:
        inside = (t >= 0) & (t < jnp.inf)
        chances = survival(self.structure, self.rates, self.initial, self._stop, jnp.where(inside, t, 0))
        outside = jnp.where(jnp.isnan(t), jnp.nan, t > 0)
        return jnp.where(inside, chances[..., 1], outside), jnp.where(inside, chances[..., 0], 1 - outside)

    @lazy_jit
    def _density(self, t: jax.Array) -> jax.Array:
        inside = (t >= 0) & (t < jnp.inf)
        law = laws_at(self.structure, self.rates, self.initial, jnp.where(inside, t, 0), stop=self._stop)
        leaving = jnp.where(entries(self.structure, self._stop), self.rates, 0)
        density = matmul(law, jnp.zeros_like(self.initial).at[self.structure.ends[0]].add(leaving))
        density = jnp.where((t == 0) & (self._mass_at_zero() > 0), self._mass_at_zero(), density)
        return jnp.where(inside, density, jnp.where(jnp.isnan(t), jnp.nan, 0))

    @lazy_jit
    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        early = logcdf < logsf
        happens, never = lax.stop_gradient(self._in_the_end())
        endless = jnp.where(early, logcdf >= jnp.log(happens), logsf <= jnp.log(never))
        at_once = self._excess(jnp.zeros_like(logcdf), logcdf, logsf) >= 0
        sought = ~(endless | at_once)
        # The search must not visit times far past the answer, which cost a large chain dearly.
        fixed, levels = lax.stop_gradient((self, (logcdf, logsf)))

        def widen(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            upper = jnp.where(state[1], 4 * state[0], state[0])
            return upper, state[1] & (fixed._excess(upper, *levels) < 0)

        start = jnp.full(sought.shape, 1 / jnp.where(sought.any(), jnp.max(fixed.rates, initial=0), 1))
        upper, _ = lax.while_loop(lambda state: state[1].any(), widen, (start, sought))
        t = find_root(
            lambda t: jnp.where(sought, self._excess(jnp.where(sought, t, upper), logcdf, logsf), t), 0, upper
        )
        return jnp.where(at_once, 0.0, jnp.where(endless, jnp.inf, t))

    def _excess(self, t: jax.Array, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        """How far the smaller tail at `t` is past its level."""
        below, above = self._tails(t)
        return jnp.where(logcdf < logsf, below - logcdf, logsf - above)

    def mean(self) -> jax.Array:
        parts = self.structure, self.rates, self.initial
        return times_at_jumps(*parts, sojourns(*parts, stop=self._stop), self._stop).sum()

    def var(self) -> jax.Array:
        second = passage_moment(self.structure, self.rates, self.initial, self._stop, 2)
        return jnp.where(jnp.isinf(second), second, second - jnp.where(jnp.isinf(second), 0, self.mean()) ** 2)


def _log(x: jax.Array) -> jax.Array:
    """log(x). Where x is 0 its derivative is NaN only if x changes."""
    return jnp.where(x == 0, without_slope(x, x == 0) - jnp.inf, log(jnp.where(x == 0, 1.0, x)))


def _log_tail(probability: jax.Array, complement: jax.Array) -> jax.Array:
    empty = probability == 0
    return jnp.where(empty, _log(probability), log_of_pair(jnp.where(empty, 1, probability), complement))
