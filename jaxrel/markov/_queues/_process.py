"""Quasi-birth-death processes and their long-run measures, by the matrix-geometric method."""

import math
from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.markov._inputs import are_rates, nan_unless
from jaxrel.markov._queues._blocks import Blocks, Rule, blocks_from_rule, checked_blocks
from jaxrel.markov._solvers._elimination import long_run, resolvent
from jaxrel.numerics.internal import (
    Module,
    Numbers,
    as_float,
    epsilon,
    is_traced,
    lazy_jit,
    matmul,
    warn_if_float32,
    whole_number,
)

# Each turn doubles the number of levels accounted for; a load within rounding of 1 needs about 58.
_MOST_DOUBLINGS = 64


class _Solution(NamedTuple):
    boundary: list[jax.Array]  # the probabilities of each boundary level
    first: jax.Array  # those of the first repeating level
    ratio: jax.Array  # R
    powers: jax.Array  # I + R + R^2 + ...


class QuasiBirthDeath(Module):
    """A chain on (level, phase) whose level 0, 1, 2, ... changes in steps of 1, at rates that repeat from level b on.

    The long-run probabilities are pi(b + k) = pi(b) R^k, where R is the least solution of
    up + R local + R^2 down = 0. Measures work under `jit`, `vmap` and `grad`. Those of an unstable process raise an
    error, or are NaN if the rates are traced. The phases of the repeating levels, and the process as a whole, must
    each have one closed class.

    Build one with `from_rules` or `from_blocks`. Blocks are dense, and the boundary levels are solved as one chain, so
    the work grows as the cube of their total number of states.
    """

    _levels: tuple[Blocks, ...]

    @classmethod
    def from_blocks(
        cls, up: Numbers, local: Numbers, down: Numbers, *, boundary: Sequence[Sequence[Numbers]] = ()
    ) -> "QuasiBirthDeath":
        """Build from the repeating rates between phases: to the level above, within a level, and to the level below.

        `boundary[i]` is (up, local, down) for level i, which may have its own number of phases: the rates from i to
        i + 1, within i, and from i + 1 back to i. Without it, level 0 is like the others but has no transitions down.
        The diagonal of a local block is either the generator's or 0.
        """
        warn_if_float32()
        return cls(checked_blocks(up, local, down, boundary))

    @classmethod
    def from_rules(cls, moves: Rule, *, phases: Iterable[Hashable], repeats_from: int = 1) -> "QuasiBirthDeath":
        """Build from `moves(level, phase)`, which lists ((next level, next phase), rate).

        All levels from `repeats_from` on must have the same transitions. The first two of them are compared.
        """
        warn_if_float32()
        return cls(blocks_from_rule(moves, phases, whole_number("repeats_from", repeats_from)))

    def drift(self) -> tuple[jax.Array, jax.Array]:
        """The mean rates up and down at high levels: v up 1 and v down 1, for the phase law v."""
        rise, fall = _drift(self._levels)
        if not is_traced(rise) and np.isnan(rise):
            raise ValueError(
                "the drift is undefined: the phases of the repeating levels form more than one closed class, or a "
                "rate is negative or not finite"
            )
        return rise, fall

    def is_stable(self) -> jax.Array:
        """Whether a long-run law exists: the drift up is below the drift down by more than rounding."""
        return _below(*self.drift())

    def rate_matrix(self) -> jax.Array:
        """R. Its spectral radius is the factor by which the probabilities of high levels fall."""
        return self._solved().ratio

    def probabilities(self, level: int) -> jax.Array:
        """The long-run probability of each phase together with this level."""
        return _at_level(self._solved(), whole_number("level", level, least=0))

    def level_probabilities(self, levels: int) -> jax.Array:
        """The long-run probabilities of the first levels: 0, 1, ..., `levels` - 1."""
        boundary, first, ratio, _ = self._solved()
        _, higher = lax.scan(
            lambda law, _: (matmul(law, ratio), law.sum()), first, length=whole_number("levels", levels, least=0)
        )
        return jnp.concatenate([jnp.stack([law.sum() for law in boundary]), higher])[:levels]

    def phase_probabilities(self, *, from_level: int = 0) -> jax.Array:
        """The long-run probability of each phase together with a level of at least `from_level`."""
        parts = self._from_level(whole_number("from_level", from_level, least=0))
        if len({part.shape for part in parts}) > 1:
            raise ValueError(
                f"the levels from {from_level} on differ in their phases: use from_level={len(self._levels) - 1}, "
                "and probabilities(level) for those below"
            )
        return jnp.stack(parts).sum(0)

    def tail(self, level: int) -> jax.Array:
        """P(L >= level) for the long-run level L, accurate however small."""
        return jnp.concatenate(self._from_level(whole_number("level", level, least=0))).sum()

    def mean_level(self) -> jax.Array:
        """E L, the mean length of the queue."""
        return self.moment(1)

    def moment(self, order: int) -> jax.Array:
        """E L^order for the long-run level L."""
        order, solution = whole_number("order", order, least=0), self._solved()
        low = sum(float(level) ** order * law.sum() for level, law in enumerate(solution.boundary))
        return low + _repeating_moment(solution, order).sum()

    def reward(self, *, phases: Numbers = 0.0, per_level: Numbers = 0.0, boundary: Sequence[Numbers] = ()) -> jax.Array:
        """The long-run reward per unit time, when phase j of level i earns phases[j] + i per_level[j].

        `boundary[i]` is instead all that the phases of level i earn, for as many first levels as it lists. Each
        entry is one number or one for each phase. A transition earns its reward times its rate in the state that it
        leaves.
        """
        solution = self._solved()

        def earned(law: jax.Array, amounts: Numbers, name: str) -> jax.Array:
            if as_float(amounts).shape not in ((), law.shape):
                raise ValueError(
                    f"{name} must be one number or {len(law)}, one for each phase, got shape {as_float(amounts).shape}"
                )
            return (law * as_float(amounts)).sum()

        total, listed = as_float(0), max(len(boundary), len(solution.boundary))
        for level in range(listed):
            law = _at_level(solution, level)
            if level < len(boundary):
                total += earned(law, boundary[level], f"boundary[{level}]")
            else:
                total += earned(law, phases, "phases") + level * earned(law, per_level, "per_level")
        rest = solution._replace(first=_at_level(solution, listed))
        mass, levels = (_repeating_moment(rest, order, listed) for order in (0, 1))
        return total + earned(mass, phases, "phases") + earned(levels, per_level, "per_level")

    def _from_level(self, level: int) -> list[jax.Array]:
        solution = self._solved()
        lowest = _at_level(solution, max(level, len(solution.boundary)))
        return [*solution.boundary[level:], matmul(lowest, solution.powers)]

    def _solved(self) -> _Solution:
        rise, fall = self.drift()
        if not is_traced(rise) and not _below(rise, fall):
            raise ValueError(
                f"the process is unstable and has no long-run law: its level drifts up at the rate {rise:.6g}, "
                f"which is not below the rate down, {fall:.6g}"
            )
        solution = _solve(self._levels, _below(rise, fall))
        if not is_traced(solution) and np.isnan(solution.first).any():
            raise ValueError("the process has no single long-run law: its states form more than one closed class")
        return solution


def _below(rise: jax.Array, fall: jax.Array) -> jax.Array:
    return rise < fall * (1 - 16 * epsilon())


def _only_law(rates: jax.Array) -> jax.Array:
    """The stationary law, or NaN if there is more than one."""
    size = len(rates)
    law, linked = long_run(rates * (1 - jnp.eye(size)), jnp.eye(size)[0]), rates > 0

    def widened(leads: jax.Array) -> jax.Array:
        return leads | (linked & leads[None]).any(1)

    # There is one closed class if every state leads to the likeliest one.
    leads = lax.while_loop(lambda leads: (widened(leads) != leads).any(), widened, jnp.arange(size) == law.argmax())
    return law * nan_unless(leads.all())


@lazy_jit
def _drift(levels: tuple[Blocks, ...]) -> tuple[jax.Array, jax.Array]:
    up, local, down = levels[-1]
    if up.ndim != 2:
        raise ValueError("this is a batch of processes: take its measures inside jaxrel.batch or jax.vmap")
    rates = jnp.concatenate([block.ravel() for block in jax.tree.leaves(levels)])
    law = _only_law(up + local + down) * nan_unless(are_rates(rates))
    return matmul(law, up.sum(1)), matmul(law, down.sum(1))


@lazy_jit
def _solve(levels: tuple[Blocks, ...], stable: jax.Array) -> _Solution:
    # NaN ends the iterations at once, so an unstable member does not hold up its batch.
    up, local, down = (block * nan_unless(stable) for block in levels[-1])
    descent = first_descent(up, local, down)
    ratio = matmul(up, level_times(up, local, down, descent))
    identity = jnp.eye(len(ratio))
    powers = geometric_sum(ratio, identity, identity)

    # The chain censored above the first repeating level, where an excursion above is one transition.
    edges = np.cumsum([0, *(len(blocks[1]) for blocks in levels)])
    spans = [slice(*edges[level : level + 2]) for level in range(len(levels))]
    rates = jnp.zeros((edges[-1],) * 2).at[spans[-1], spans[-1]].set(local + matmul(up, descent))
    for (rise, within, fall), here, above in zip(levels, spans, spans[1:], strict=False):
        rates = rates.at[here, above].set(rise).at[here, here].set(within).at[above, here].set(fall)
    law = _only_law(rates)
    law /= law[: edges[-2]].sum() + matmul(law[spans[-1]], powers).sum()
    return _Solution([law[span] for span in spans[:-1]], law[spans[-1]], ratio, powers)


def _at_level(solution: _Solution, level: int) -> jax.Array:
    if level < len(solution.boundary):
        return solution.boundary[level]
    with jax.default_matmul_precision("highest"):
        return solution.first @ jnp.linalg.matrix_power(solution.ratio, level - len(solution.boundary))


def _repeating_moment(solution: _Solution, order: int, lowest: int | None = None) -> jax.Array:
    """m(order), the sum over k >= 0 of (lowest + k)^order first R^k, by phase.

    Shifting k by one gives m(j) (I - R) = lowest^j first + the sum over i < j of C(j, i) m(i) R.
    """
    lowest = len(solution.boundary) if lowest is None else lowest
    moments: list[jax.Array] = []
    for power in range(order + 1):
        lower = sum(float(math.comb(power, i)) * matmul(moment, solution.ratio) for i, moment in enumerate(moments))
        moments.append(matmul(float(lowest) ** power * solution.first + lower, solution.powers))
    return moments[-1]


def _doubled_sum(left: jax.Array, right: jax.Array, term: jax.Array) -> jax.Array:
    def unfinished(state: tuple[jax.Array, ...]) -> jax.Array:
        return (state[0] < _MOST_DOUBLINGS) & (state[1].max() * state[2].max() > 0)

    def double(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        count, left, right, total = state
        return count + 1, matmul(left, left), matmul(right, right), total + matmul(matmul(left, total), right)

    start: tuple[jax.Array, ...] = (jnp.array(0), left, right, term)
    count, _, _, total = lax.while_loop(unfinished, double, start)
    return total * jnp.where(count < _MOST_DOUBLINGS, 1.0, jnp.nan)


def geometric_sum(left: jax.Array, right: jax.Array, term: jax.Array) -> jax.Array:
    """The sum over k >= 0 of left^k term right^k for non-negative factors, differentiated as a linear solve."""
    return lax.custom_linear_solve(
        lambda total: total - matmul(matmul(left, total), right),
        term,
        lambda _, given: _doubled_sum(left, right, given),
        lambda _, given: _doubled_sum(left.T, right.T, given),
    )


@jax.custom_jvp
def first_descent(up: jax.Array, local: jax.Array, down: jax.Array) -> jax.Array:
    """G[i, j], the chance that from phase i the level below is first entered in phase j. NaN if not converged.

    `local` has a zero diagonal. This is logarithmic reduction: each turn censors the process to every second level of
    the turn before.
    """

    def unfinished(state: tuple[jax.Array, ...]) -> jax.Array:
        return (state[0] < _MOST_DOUBLINGS) & (state[3].max() > 0)

    def halve(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        count, rise, fall, climbed, descent = state
        rises, falls = matmul(rise, rise), matmul(fall, fall)
        visits = resolvent(matmul(rise, fall) + matmul(fall, rise), (rises + falls).sum(1))
        rise, fall = matmul(visits, rises), matmul(visits, falls)
        return count + 1, rise, fall, matmul(climbed, rise), descent + matmul(climbed, fall)

    # The chance of climbing further is squared at each turn, so running it down to 0 costs only about four more.
    stay = resolvent(local, (up + down).sum(1))
    rise, fall = matmul(stay, up), matmul(stay, down)
    start: tuple[jax.Array, ...] = (jnp.array(0), rise, fall, rise, fall)
    _, _, _, climbed, descent = lax.while_loop(unfinished, halve, start)
    return descent / descent.sum(1, keepdims=True) * jnp.where(climbed.max() < epsilon() ** 2, 1.0, jnp.nan)


def level_times(up: jax.Array, local: jax.Array, down: jax.Array, descent: jax.Array) -> jax.Array:
    """N, the mean time in each phase of a level before the level below is entered. R is up @ N."""
    return resolvent(local + matmul(up, descent), down.sum(1))


def _residual(descent: jax.Array, up: jax.Array, local: jax.Array, down: jax.Array) -> jax.Array:
    exits = (up + local + down).sum(1, keepdims=True)
    return down + matmul(local + matmul(up, descent), descent) - exits * descent


@first_descent.defjvp
def _first_descent_jvp(blocks: tuple[jax.Array, ...], changes: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
    up, local, down = blocks
    descent = first_descent(up, local, down)
    times = level_times(up, local, down, descent)
    # The residual stays 0, which gives dG = N d(residual) + N up dG G.
    _, pull = jax.jvp(partial(_residual, descent), blocks, changes)
    return descent, geometric_sum(matmul(times, up), descent, matmul(times, pull))
