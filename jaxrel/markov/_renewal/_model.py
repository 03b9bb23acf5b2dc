"""The measures of a model that regenerates from time to time, from the description of one cycle."""

import abc
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.distributions import Distribution
from jaxrel.markov._inputs import (
    StateRewards,
    Times,
    TransitionRewards,
    are_rates,
    at_each_discount,
    is_law,
    nan_unless,
)
from jaxrel.markov._model import StateModel, by_sign
from jaxrel.markov._renewal import _cycles, _lattice, _panels
from jaxrel.markov._renewal._clocks import each_law, expires_at_once, is_allowed
from jaxrel.markov._renewal._cycles import Cells, Cycle, Layout
from jaxrel.markov._slopes import checksum, first_rewards, first_shares, first_slopes, infinite_where, ramp
from jaxrel.markov._solvers._jumps import law_at_jumps, times_at_jumps
from jaxrel.markov._structure import StateStructure, sides
from jaxrel.numerics import AccuracyWarning
from jaxrel.numerics.internal import Array, Tree, as_float, balance, is_traced, lazy_jit, matmul, replaced

# One grid serves the times from its last down to that divided by this.
_BAND = 4
_TRACED_BANDS = 8


class Approximation(NamedTuple):
    """What `approximate` of a `SemiMarkov` or `Regenerative` model found.

    Attributes:
        value: The measure, however large its error.
        error: An estimate of its absolute error: that of the finest grid before extrapolation, so usually well above
            the true one. It is not a bound, and does not cover derivatives.
    """

    value: jax.Array
    error: jax.Array


class Grid(NamedTuple):
    steps: int = 1024
    tolerance: float = 1e-3
    shift: int | None = None  # if given, nothing is refused, and values are shifted by this many times their error

    @classmethod
    def checked(cls, steps: int, tolerance: float) -> "Grid":
        if not isinstance(steps, int) or steps < 128 or steps % 4:
            raise ValueError(f"steps must be a multiple of 4 and at least 128, got {steps!r}")
        if not 0 < tolerance < 1:
            raise ValueError(f"tolerance must be between 0 and 1, got {tolerance!r}")
        return cls(steps, float(tolerance))

    def refuse(self, times: Array, refused: jax.Array) -> jax.Array:
        """1, or NaN with a warning where a value is `refused`, which has a row for each time."""
        if not is_traced(refused) and (poor := np.asarray(refused).reshape(len(times), -1).any(1)).any():
            warnings.warn(
                f"a grid of {self.steps} steps does not reach a relative error of {self.tolerance:g} at t = "
                f"{np.asarray(times)[poor][0]:g} ({poor.sum()} of {poor.size} times), so values there may be NaN. "
                "Use with_grid(steps=...) for a finer grid, or approximate(...) to see the value and its error. "
                "At a jump of the curve no grid will do: ask for a time beside it",
                AccuracyWarning,
                stacklevel=5,
            )
        return nan_unless(~refused)


class RenewalModel(StateModel):
    """A state model made of independent cycles. Where a method describes one, the states in `stop` are absorbing."""

    laws: eqx.AbstractVar[tuple[Distribution, ...]]
    _grid: eqx.AbstractVar[Grid]

    @abc.abstractmethod
    def _layout(self, stop: np.ndarray) -> Layout: ...

    @abc.abstractmethod
    def _cycle(self, stop: np.ndarray) -> Cycle: ...

    @abc.abstractmethod
    def _cells(self, stop: np.ndarray, width: jax.Array, count: int) -> Cells: ...

    @abc.abstractmethod
    def _hazards(self, age: jax.Array) -> jax.Array:
        """The rate of each transition when its clock has this age."""

    @abc.abstractmethod
    def _with_exits(self, rate: jax.Array) -> Self:
        """The model with one more transition from each state, at a constant rate. Its structure is not yet changed."""

    def _first_hazards(self) -> jax.Array:
        return self._hazards(as_float(0.0))

    @lazy_jit
    def _onset(self) -> tuple[jax.Array, jax.Array]:
        fixed = lax.stop_gradient(self)
        return fixed._first_hazards() * nan_unless(~each_law(expires_at_once, fixed.laws).any()), checksum(self)

    def _rates_or_ones(self) -> jax.Array:
        """For each transition its constant rate, or 1 if it has a law. A measure may jump where one of these is 0."""
        return jnp.ones(len(self.structure.sources))

    def _constant_rates(self) -> jax.Array:
        """The rate of each transition that goes on in a cycle however long it has lasted."""
        return jnp.zeros(len(self.structure.sources))

    def with_grid(self, *, steps: int = 1024, tolerance: float = 1e-3) -> Self:
        """A copy whose curves take `steps` steps, and are NaN where the estimated relative error exceeds `tolerance`.

        `steps` is a multiple of 4, from 128 up, and a curve costs (steps * states)^2 operations. Times more than a
        factor of 4 apart get separate grids, up to 8 if the times are traced. A curve that has died away is also
        accepted if its error is below tolerance^2 of its earlier peak. If a clock can expire at time 0, values at
        exactly 0 are NaN. Long-run measures and mean times use no grid.
        """
        return replaced(self, _grid=Grid.checked(steps, tolerance))

    def approximate(self, fn: Callable[[Self], jax.Array]) -> Approximation:
        """One measure at times t, `fn`, such as `lambda model: model.availability(t)`, and the error of its grid.

        The value is given however large the error. Ask for one measure at a time, since the errors of several may
        cancel in a formula. Long-run measures and mean times use no grid, so their error here is 0.
        """
        value, moved = (fn(replaced(self, _grid=self._grid._replace(shift=shift))) for shift in (0, 1))
        error = jnp.where(moved == value, 0.0, jnp.abs(moved - value))
        return Approximation(value, lax.stop_gradient(error))

    def discounted_reward(
        self, discount: Times, *, states: StateRewards | None = None, transitions: TransitionRewards | None = None
    ) -> jax.Array:
        """The present value of all rewards to come, as for a `MarkovChain`. It uses no grid.

        It is the expected reward until an independent exponential time with the rate `discount`.
        """
        earnings, payments = self._rewards(states, transitions)
        size, old = len(self.states), self.structure
        ended = StateStructure(tuple(range(size + 1)), (*old.sources, *range(size)), old.targets + (size,) * size)

        def totals(rate: jax.Array) -> jax.Array:
            model = replaced(self._bare()._with_exits(rate), structure=ended, initial=jnp.pad(self.initial, (0, 1)))
            return _checked(*_until_last_state(model._for_cycles()))

        found = at_each_discount(totals, discount, "discount")
        value = matmul(found[..., :size], earnings)
        return value if payments is None else value + matmul(found[..., size + 1 : -size], payments)

    def solve_law(self, t: Array | None) -> jax.Array:
        return self.solve_groups(t, None)

    def solve_groups(self, t: Array | None, groups: np.ndarray | None) -> jax.Array:
        columns = as_float(np.eye(len(self.states)) if groups is None else groups)
        if t is None:
            law = law_at_jumps(self.structure, self._rates_or_ones(), _checked(*_long_run(self._for_cycles()))[0])
            return balance(law if groups is None else matmul(law, columns))
        return self._curve(t, columns, None, balanced=True)

    def solve_survival(self, t: Array, stop: np.ndarray) -> jax.Array:
        return self._curve(t, as_float(sides(~stop)), None, stop=stop, balanced=True)

    def solve_frequencies(self, t: Array | None) -> jax.Array:
        if t is None:
            law, flows = _checked(*_long_run(self._for_cycles()))
            law = lax.stop_gradient(law)
            return flows + (law_at_jumps(self.structure, self._rates_or_ones(), law) - law)[self.structure.ends[0]]
        moves = len(self.structure.sources)
        return self._curve(t, jnp.zeros((len(self.states), moves)), jnp.eye(moves))

    def solve_reward(self, t: Array | None, states: jax.Array | None, transitions: jax.Array | None) -> jax.Array:
        if t is None:
            return super().solve_reward(t, states, transitions)
        states = jnp.zeros_like(self.initial) if states is None else states
        rates = self._curve(t, by_sign(states), None if transitions is None else by_sign(transitions))
        return rates[..., 0] - rates[..., 1]

    def solve_totals(self, t: Array, states: jax.Array, transitions: jax.Array | None) -> jax.Array:
        return self._curve(t, states, transitions, cumulative=True)

    def solve_mean_time(self, stop: np.ndarray) -> jax.Array:
        mean, everywhere = _checked(*_mean_passage(self._for_cycles(), tuple(stop.tolist()))), as_float(~stop)
        marked = times_at_jumps(self.structure, self._rates_or_ones(), self.initial, everywhere, stop)
        return mean + (marked - everywhere).sum()

    def solve_first_shares(self, span: jax.Array, groups: jax.Array) -> jax.Array:
        return first_shares(self.structure, self.initial, span, groups, self._onset)

    def _bare(self) -> Self:
        """The model without the options of its grid, so that a change in them compiles nothing anew."""
        if self.initial.ndim != 1:
            raise ValueError("this is a batch of models: take its measures inside jaxrel.batch or jax.vmap")
        return replaced(self, _grid=Grid())

    def _for_cycles(self) -> Self:
        """The model as the long run and mean times take it."""
        return self._bare()

    @lazy_jit
    def is_valid(self) -> jax.Array:
        valid = is_law(self.initial) & are_rates(self._constant_rates())
        return valid & each_law(is_allowed, lax.stop_gradient(self.laws)).all()

    def _curve(
        self,
        t: Array,
        states: jax.Array,
        moves: jax.Array | None,
        *,
        stop: np.ndarray | None = None,
        cumulative: bool = False,
        balanced: bool = False,
    ) -> jax.Array:
        """k non-negative rewards per unit time at `t`, or their totals up to then."""
        if not t.size:
            return jnp.zeros((*t.shape, states.shape[1]))
        stopped = (False,) * len(self.states) if stop is None else tuple(stop.tolist())
        steps, tolerance, shift = self._grid
        flat = t.ravel()
        value, error, peak = _curve(self._bare(), flat, _horizons(flat), states, moves, stopped, steps, cumulative)
        if is_traced(flat):
            slopes = _slopes_at_start(*lax.stop_gradient((self._bare(), states, moves)), stopped, cumulative)
            value += ramp(jnp.asarray(flat), slopes, checksum((self, states, moves)))
        value = balance(value) if balanced else value
        if shift is None:
            # A curve that has died away need only be accurate beside what it once was.
            value = value * self._grid.refuse(flat, ~(error <= tolerance * (value + tolerance * peak)))
        elif shift:
            # Measures subtract the other columns from the first, if they combine them at all.
            value = value + error * np.where(np.arange(value.shape[1]) == 0, 1, -1)[None]
        return value.reshape(*t.shape, -1)


def _checked(result: Tree, error: jax.Array) -> Tree:
    if not is_traced(error) and error > _panels.tolerance():
        warnings.warn(
            f"the integrals over the clocks have a relative error of up to {float(error):.1g}, so the result is NaN. "
            "A law has too many kinks, or a tail too heavy to follow",
            AccuracyWarning,
            stacklevel=4,
        )
    return result


def _horizons(times: Array) -> Array:
    """The last time of each grid, in falling order. One that is not needed is 0."""
    if isinstance(times, np.ndarray):
        found = [times.max()]
        while (rest := times[(times > 0) & (times < found[-1] / _BAND)]).size:
            found.append(rest.max())
        return np.array(found)
    times = lax.stop_gradient(jnp.nan_to_num(times))
    found = [times.max()]
    for _ in range(min(len(times), _TRACED_BANDS) - 1):
        found.append(jnp.where(times < found[-1] / _BAND, times, 0.0).max())
    return jnp.stack(found)


@lazy_jit
def _long_run(model: RenewalModel) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
    """The long-run law and frequencies of transitions, and the error of the cycle."""
    stop = np.zeros(len(model.states), bool)
    cycle = model._cycle(stop)
    passing, lingering, flows = _cycles.long_run(model.structure, model._layout(stop), cycle, model.initial)
    flows += lingering[model.structure.ends[0]] * model._constant_rates()
    valid = nan_unless(model.is_valid() & (cycle.error <= _panels.tolerance()))
    return ((passing + lingering) * valid, flows * valid), cycle.error


@partial(lazy_jit, static_argnames="stopped")
def _mean_passage(model: RenewalModel, stopped: tuple[bool, ...]) -> tuple[jax.Array, jax.Array]:
    stop = np.array(stopped)
    cycle = model._cycle(stop)
    mean = _cycles.mean_passage(model.structure, model._layout(stop), cycle, model.initial, stop)
    mean = infinite_where(jnp.isinf(mean), mean, checksum(model))
    return mean * nan_unless(model.is_valid() & (cycle.error <= _panels.tolerance())), cycle.error


@lazy_jit
def _until_last_state(model: RenewalModel) -> tuple[jax.Array, jax.Array]:
    """The mean time in each state and then the mean count of each transition, and the error of the cycle."""
    stop = np.arange(len(model.states)) == len(model.states) - 1
    cycle = model._cycle(stop)
    totals = _cycles.totals(model.structure, model._layout(stop), cycle, model.initial, stop)
    return totals * nan_unless(model.is_valid() & (cycle.error <= _panels.tolerance())), cycle.error


def one_cycle(model: RenewalModel, stop: np.ndarray) -> tuple[jax.Array, jax.Array]:
    """The mean count of each event in a cycle, and the mean length of each sojourn: NaN if infinite or not resolved."""
    count, time, late, stuck, error = model._cycle(stop)
    return count, jnp.where((late + stuck > 0) | ~(error <= _panels.tolerance()), jnp.nan, time)


@partial(lazy_jit, static_argnames=("stopped", "cumulative"))
def _slopes_at_start(
    model: RenewalModel, states: jax.Array, moves: jax.Array | None, stopped: tuple[bool, ...], cumulative: bool
) -> jax.Array:
    """The slopes of `_curve` at time 0, which no grid resolves."""
    structure, initial, held = model.structure, model.initial, np.array(stopped)[model.structure.ends[0]]
    hazards = jnp.where(held, 0, model._onset()[0])
    if cumulative:
        slopes = first_rewards(structure, initial, hazards, states, moves)
        return slopes * nan_unless(~each_law(expires_at_once, model.laws).any())
    bends = None if moves is None else jax.jacfwd(model._hazards)(as_float(0.0))
    return first_slopes(structure, initial, hazards, states, moves, bends=bends)


@partial(lazy_jit, static_argnames=("stopped", "steps", "cumulative"))
def _curve(
    model: RenewalModel,
    times: jax.Array,
    horizons: jax.Array,
    states: jax.Array,
    moves: jax.Array | None,
    stopped: tuple[bool, ...],
    steps: int,
    cumulative: bool,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The result of `_lattice.solve`, each time taking the finest grid that reaches it."""
    stop, structure = np.array(stopped), model.structure
    per_move = jnp.zeros((len(structure.sources), states.shape[1])) if moves is None else moves
    query = _lattice.Query(states, per_move, model.initial)

    def on_grid(horizon: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        width = jnp.where(horizon > 0, horizon, 1.0) * (_lattice.MARGIN / steps)
        cells, within = model._cells(stop, width, steps), jnp.where(times > horizon, horizon, times)
        value, error, peak = _lattice.solve(structure, model._layout(stop), cells, width, query, within, cumulative)
        return value, error + cells.error * jnp.abs(value), peak

    band = jnp.maximum((horizons[:, None] >= times[None]).sum(0) - 1, 0)
    value, error, peak = (part[band, jnp.arange(len(times))] for part in lax.map(jax.checkpoint(on_grid), horizons))

    first = jnp.zeros(states.shape[1]) if cumulative else matmul(model.initial, states)
    if moves is not None and not cumulative:
        hazards = lax.cond(jnp.any(times == 0), type(model)._first_hazards, type(model)._constant_rates, model)
        first = first_rewards(structure, model.initial, hazards, states, moves)
    # A clock that can expire at once makes the curve jump at 0, unless it is a total of time alone.
    jumps = each_law(expires_at_once, lax.stop_gradient(model.laws)).any() & (moves is not None or not cumulative)
    at_start = times[:, None] == 0
    value = jnp.where(at_start, first[None], value - lax.stop_gradient(jnp.minimum(value, 0))) * nan_unless(
        model.is_valid()
    )
    return value, lax.stop_gradient(jnp.where(at_start, jnp.where(jumps, jnp.inf, 0.0), error)), peak
