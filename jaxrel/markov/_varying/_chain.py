"""Markov chains with a generator Q(t)."""

import warnings
from collections.abc import Hashable, Iterable
from typing import NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.markov._inputs import Start, Times, is_law, nan_unless, non_negative, starting_law
from jaxrel.markov._model import StateModel, grouped
from jaxrel.markov._slopes import checksum, first_rewards, first_shares, first_slopes, infinite_where, without_slope
from jaxrel.markov._structure import Row, States, StateStructure, read_rates, sides, transition_name
from jaxrel.markov._varying._rates import GeneratorRates, OfTime, TransitionRates, as_pytree, first_reading, shape_of
from jaxrel.numerics import AccuracyWarning
from jaxrel.numerics.internal import (
    Array,
    PyTree,
    as_float,
    epsilon,
    is_traced,
    lazy_filter_jit,
    matmul,
    warn_if_float32,
    whole_number,
)

# A mean time is integrated over stretches that double, so that it needs no guess of the time scale.
_HORIZONS = 2.0 ** np.arange(-40, 101)
_SAMPLED_TIMES = 256


class TimeVaryingChain(StateModel):
    """A Markov chain whose rates depend on the time since the start: p'(t) = p(t) Q(t).

    Build one with `from_transitions` or `from_generator`. It has the measures of a `StateModel` at given times, and
    mean passage times. A long-run measure is an error. Derivatives reach the parameters of laws, whatever a function
    closes over, the times, and the times listed in `jumps`.

    A solve that fails gives NaN from that time on, with an `AccuracyWarning`. So does a mean time whose tail is still
    above `atol` at t = 1e30. A negative rate, or a row of Q that does not sum to 0, is named in an error if it shows
    at one of 256 sampled times, and otherwise fails the solve.

    Attributes:
        initial: The starting probability of each state.
        structure: The states, the transitions, and which states are up.

    >>> from jaxrel import Weibull
    >>> unit = TimeVaryingChain.from_transitions([("up", "down", Weibull(0.5, 100.0))], initial="up", up=["up"])
    >>> print(f"{unit.generator(25.0)[0, 1]:.3f}")
    0.010
    """

    _rates: TransitionRates | GeneratorRates  # called with one time, it gives the rate of each transition
    initial: jax.Array
    _jumps: jax.Array
    structure: StateStructure
    _rtol: float = eqx.field(static=True)
    _atol: float = eqx.field(static=True)
    _max_steps: int = eqx.field(static=True)

    @classmethod
    def from_transitions(
        cls,
        moves: Iterable[Row],
        *,
        initial: Start,
        up: States,
        states: Iterable[Hashable] | None = None,
        jumps: Times = (),
        rtol: float | None = None,
        atol: float = 1e-30,
        max_steps: int = 4096,
    ) -> "TimeVaryingChain":
        """Build from (source, target, rate), where a rate is a number, a function of t, or a law, for its hazard at t.

        A repair does not reset a hazard. `initial`, `up` and `states` are as in `MarkovChain.from_transitions`.

        Args:
            moves: The triples. Write a function with `jax.numpy`.
            jumps: The times at which a rate jumps or has a corner. No step crosses one. List both ends of a short
                pulse, which could otherwise fall between the times at which rates are read.
            rtol: The relative error allowed to each probability in each step: 1e-9, or 1e-4 in float32.
            atol: Probabilities near or below this have only absolute accuracy.
            max_steps: The most steps between two requested times or jumps.
        """
        structure, given = read_rates(moves, up, states)
        rates = TransitionRates.of(given, lambda k: f"the rate of {transition_name(structure, k)}")
        return cls._of(rates, structure, initial, jumps, rtol, atol, max_steps)

    @classmethod
    def from_generator(
        cls,
        generator: OfTime,
        *,
        initial: Start,
        up: States,
        states: Iterable[Hashable] | None = None,
        jumps: Times = (),
        rtol: float | None = None,
        atol: float = 1e-30,
        max_steps: int = 4096,
    ) -> "TimeVaryingChain":
        """Build from a function of t that returns Q, whose rows sum to 0. The states are 0, 1, ... unless named.

        The options are those of `from_transitions`.
        """
        if not callable(generator):
            raise TypeError("generator must be a function of t; for a constant matrix use MarkovChain.from_generator")
        shape = shape_of(generator, "the generator")
        names = tuple(range(shape[0] if shape else 0) if states is None else states)
        if shape != (len(names),) * 2:
            raise ValueError(f"the generator must be square, with a row for each of {len(names)} states, got {shape}")
        pairs = [(source, target) for source in names for target in names if source != target]
        structure = StateStructure.from_transitions(pairs, up=up, states=names)
        return cls._of(GeneratorRates(as_pytree(generator)), structure, initial, jumps, rtol, atol, max_steps)

    @classmethod
    def _of(
        cls,
        rates: TransitionRates | GeneratorRates,
        structure: StateStructure,
        initial: Start,
        jumps: Times,
        rtol: float | None,
        atol: float,
        max_steps: int,
    ) -> "TimeVaryingChain":
        warn_if_float32()
        least, usual = (1e-11, 1e-9) if epsilon() < 1e-10 else (1e-5, 1e-4)
        rtol = usual if rtol is None else float(rtol)
        if not least <= rtol < 1:
            raise ValueError(f"rtol must be at least {least:g} in this precision, and below 1, got {rtol}")
        if not 0 < atol < 1:
            raise ValueError(f"atol must be between 0 and 1, got {atol}")
        atol, max_steps = float(atol), whole_number("max_steps", max_steps)
        known = jnp.concatenate([as_float(non_negative(jumps, "jumps")).ravel(), as_float(rates.onsets())])
        return cls(rates, starting_law(structure, initial), known, structure, rtol, atol, max_steps)

    def generator(self, t: Times) -> jax.Array:
        """Q(t), of shape (*t.shape, n, n)."""
        rates = self._matrix(self._rates_at(non_negative(t, "t")))
        return jnp.where(np.eye(len(self.states), dtype=bool), -rates.sum(-1, keepdims=True), rates)

    def _rates_at(self, t: Array) -> jax.Array:
        rates = _evaluated(self._rates, as_float(t).ravel()).reshape(*t.shape, len(self.structure.sources))
        return rates * nan_unless(rates >= 0)

    def _matrix(self, rates: jax.Array) -> jax.Array:
        size = len(self.states)
        return jnp.zeros((*rates.shape[:-1], size, size), rates.dtype).at[..., *self.structure.ends].add(rates)

    def solve_law(self, t: Array | None) -> jax.Array:
        return self._solve(_no_long_run() if t is None else t, self._equation())

    def solve_survival(self, t: Array, stop: np.ndarray) -> jax.Array:
        return grouped(self._solve(t, self._equation(stop)), sides(~stop))

    def solve_frequencies(self, t: Array | None) -> jax.Array:
        t = _no_long_run() if t is None else t
        law, rates = self.solve_groups(t, None)[..., self.structure.ends[0]], self._rates_at(t)
        # An infinite hazard does nothing in a state that is still empty.
        idle = (law == 0) & jnp.isinf(rates)
        return law * jnp.where(idle, 0, rates) + without_slope(law, idle)

    def solve_totals(self, t: Array, states: jax.Array, transitions: jax.Array | None) -> jax.Array:
        return self._solve(t, self._equation(None, states, transitions))[..., len(self.states) :]

    def solve_mean_time(self, stop: np.ndarray) -> jax.Array:
        from scipy.sparse import coo_array, csgraph

        sources, targets = self.structure.ends
        backwards = coo_array((np.ones(len(sources)), (targets, sources)), shape=(len(stop),) * 2)
        trapped = np.isinf(csgraph.dijkstra(backwards.tocsr(), indices=np.flatnonzero(stop))).all(0)
        waiting = as_float(~stop & ~trapped)
        end = _until_absorbed(self._equation(stop, waiting[:, None]), waiting)
        self._warn_if_failed(end, " The mean time may also be infinite.")
        caught = matmul(end[:-1], as_float(trapped))
        # The mean also jumps to infinity if the chance of being caught leaves 0.
        return infinite_where(caught > 0, end[-1] + without_slope(caught, trapped.any()), checksum(end))

    def solve_first_shares(self, span: jax.Array, groups: jax.Array) -> jax.Array:
        return first_shares(self.structure, self.initial, span, groups, self._onset)

    def _onset(self) -> tuple[jax.Array, jax.Array]:
        at_start, just_after = (_evaluated(self._rates, as_float([t]))[0] for t in (0, first_reading()))
        return lax.stop_gradient(at_start), checksum((self.initial, just_after))

    def _equation(
        self, stop: np.ndarray | None = None, states: jax.Array | None = None, moves: jax.Array | None = None
    ) -> "_Equation":
        if self.initial.ndim != 1:
            raise ValueError("this is a batch of chains: take its measures inside jaxrel.batch or jax.vmap")
        size = len(self.states)
        stopped = jnp.asarray(np.zeros(size, bool) if stop is None else stop)
        return _Equation(self, stopped, jnp.zeros((size, 0)) if states is None else states, moves)

    def _solve(self, t: Array, equation: "_Equation") -> jax.Array:
        if not t.size:
            return jnp.zeros((*t.shape, sum(equation.states.shape)))
        if isinstance(t, np.ndarray) and t.max() > 0 and not is_traced(self):
            self._check_rates(t.max() * (np.arange(_SAMPLED_TIMES) + 0.5) / _SAMPLED_TIMES)
        times = as_float(t).ravel()
        found = _at_times(equation, jnp.where(times == 0, 0, times))
        self._warn_if_failed(found)
        if is_traced(t):
            found += _first_step(equation, times)
        return found.reshape(*t.shape, -1)

    def _check_rates(self, times: np.ndarray) -> None:
        """Name a bad rate before any solve. One that these times miss makes the solve fail."""
        rates = _evaluated(self._rates, as_float(times))
        if is_traced(rates):
            return
        for when, move in np.argwhere(~(np.asarray(rates) >= 0)):
            t, source = times[when], self.structure.sources[move]
            if isinstance(self._rates, GeneratorRates) and np.isnan(rates[when, move]):
                total = np.asarray(self._rates.generator(as_float(t)))[source].sum()
                raise ValueError(f"row {self.states[source]!r} of the generator sums to {total} at t = {t:g}, not to 0")
            name = transition_name(self.structure, move)
            raise ValueError(f"the rate of {name} must be >= 0, got {rates[when, move]} at t = {t:g}")

    def _warn_if_failed(self, result: jax.Array, more: str = "") -> None:
        if not is_traced(result) and np.isnan(result).any():
            warnings.warn(
                f"the time-varying chain was not solved to rtol={self._rtol:g}, so the result is NaN. Check that the "
                f"rates are finite and >= 0, list their jumps in jumps=, or raise max_steps={self._max_steps}, rtol or "
                f"atol.{more}",
                AccuracyWarning,
                stacklevel=5,
            )


class _Equation(eqx.Module):
    """The forward equation of a chain held in the states `stop`, with totals of rewards for states and transitions."""

    chain: TimeVaryingChain
    stop: jax.Array
    states: jax.Array
    moves: jax.Array | None

    def __call__(self, t: jax.Array) -> tuple[jax.Array, jax.Array]:
        sources, rates = self.chain.structure.ends[0], self.chain._rates(t)
        rates = jnp.where(self.stop[sources], 0, rates * nan_unless(rates >= 0))
        gains = self.states if self.moves is None else self.states.at[sources].add(rates[:, None] * self.moves)
        return self.chain._matrix(rates), gains

    def start(self) -> tuple[jax.Array, jax.Array]:
        """The time 0, and the probabilities followed by the totals."""
        law, jumps = self.chain.initial, self.chain._jumps
        valid = is_law(law) & jnp.all(jumps >= 0)
        return as_float(0), jnp.pad(law, (0, self.states.shape[1])) * nan_unless(valid)

    def advance(self, y: jax.Array, start: jax.Array, end: jax.Array) -> jax.Array:
        from jaxrel.markov._varying._stepping import advance

        y = advance(self, y, start, end, (self.chain._rtol, self.chain._atol, self.chain._max_steps))
        # An entry below atol has no accurate digit, and extrapolation may leave it negative.
        return y - lax.stop_gradient(jnp.minimum(y, 0))


@lazy_filter_jit
def _evaluated(rates: TransitionRates | GeneratorRates, times: jax.Array) -> jax.Array:
    return jax.vmap(lambda t: rates(t))(times)


@lazy_filter_jit
def _at_times(equation: _Equation, times: jax.Array) -> jax.Array:
    """One pass through the times and the jumps in order. NaN times sort last, where they spoil no other."""
    last, jumps = lax.stop_gradient(jnp.nanmax(times)), equation.chain._jumps
    ends = jnp.concatenate([times, jnp.where(jumps < last, jumps, last)])
    order = jnp.argsort(ends)

    def stretch(carry: tuple[jax.Array, jax.Array], end: jax.Array) -> tuple[PyTree, jax.Array]:
        y = equation.advance(carry[1], carry[0], end)
        return (end, y), y

    return lax.scan(stretch, equation.start(), ends[order])[1][jnp.argsort(order)[: len(times)]]


@lazy_filter_jit
def _first_step(equation: _Equation, times: jax.Array) -> jax.Array:
    """Zeros with the derivatives in time of the probabilities and totals, where that time is 0."""
    chain, size = equation.chain, len(equation.stop)

    def slopes(t: jax.Array, law: jax.Array) -> jax.Array:
        start = chain.structure, law, jnp.where(equation.stop[chain.structure.ends[0]], 0, chain._rates(t))
        return jnp.append(first_slopes(*start, jnp.eye(size)), first_rewards(*start, equation.states, equation.moves))

    exact = lax.stop_gradient(slopes(as_float(0), chain.initial))
    read, known = slopes(as_float(first_reading()), chain.initial), jnp.isfinite(exact)

    def step(span: jax.Array) -> jax.Array:
        # The midpoint rule has two right derivatives. Its slope is then shifted from the first reading to 0 itself.
        middle = slopes(first_reading() + span / 2, chain.initial + span / 2 * read[:size])
        return span * (middle + lax.stop_gradient(jnp.where(known, exact - read, 0))) + without_slope(span, ~known)

    return jax.vmap(step)(jnp.where(times == 0, times, 0))


@lazy_filter_jit
def _until_absorbed(equation: _Equation, waiting: jax.Array) -> jax.Array:
    """The probabilities and totals once no more than atol is left in the states `waiting`; NaN if that never comes."""

    def absorbed(y: jax.Array) -> jax.Array:
        return matmul(y[: len(waiting)], waiting) <= equation.chain._atol

    def stretch(carry: tuple[jax.Array, jax.Array], end: jax.Array) -> tuple[PyTree, None]:
        start, y = carry
        end = jnp.where(absorbed(y), start, end)
        return (end, equation.advance(y, start, end)), None

    ends = jnp.sort(jnp.concatenate([as_float(_HORIZONS), equation.chain._jumps]))
    (_, y), _ = lax.scan(stretch, equation.start(), ends)
    return y * nan_unless(absorbed(y))


def _no_long_run() -> NoReturn:
    raise ValueError("a chain with time-varying rates has no long-run measures: ask for a measure at times t")
