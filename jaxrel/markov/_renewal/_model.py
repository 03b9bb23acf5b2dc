"""The measures of a model that starts afresh from time to time, from the description of one cycle."""

import abc
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.distributions import Distribution
from jaxrel.markov._inputs import are_rates, is_law, nan_unless
from jaxrel.markov._model import Checked, StateModel, _by_sign
from jaxrel.markov._onset import first_rewards, first_slopes
from jaxrel.markov._renewal import _cycles, _lattice, _panels
from jaxrel.markov._renewal._clocks import each_law, is_allowed, rings_at_once
from jaxrel.markov._renewal._cycles import Cells, Cycle, Layout
from jaxrel.markov._selection import sides
from jaxrel.markov._slopes import infinite_where, ramp, witness
from jaxrel.markov._solvers._jumps import law_at_jumps, times_at_jumps
from jaxrel.markov._solvers._warning import AccuracyWarning
from jaxrel.numerics.internal import as_float, balance, is_traced, matmul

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
    nudge: int | None = None  # if given, nothing is refused, and values are moved by this many times their error


class RenewalModel(StateModel):
    """A state model made of independent cycles. Where a method describes one, the states in `stop` have no moves."""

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
        """The rate of each move when its clock has this age."""

    def _first_hazards(self) -> jax.Array:
        return self._hazards(as_float(0.0))

    @jax.jit
    def _onset(self) -> tuple[jax.Array, jax.Array]:
        fixed = lax.stop_gradient(self)
        return fixed._first_hazards() * nan_unless(~each_law(rings_at_once, fixed.laws).any()), witness(self)

    def _openings(self) -> jax.Array:
        """For each move its constant rate, or 1 if it has a law. A measure may jump where one of these is 0."""
        return jnp.ones(len(self._structure.sources))

    def _constant_rates(self) -> jax.Array:
        """The rate of each move that goes on in a cycle however long it has lasted."""
        return jnp.zeros(len(self._structure.sources))

    def with_grid(self, *, steps: int = 1024, tolerance: float = 1e-3) -> Self:
        """A copy whose curves take `steps` steps, and are NaN where the estimated relative error exceeds `tolerance`.

        `steps` is a multiple of 4, from 128 up, and a curve costs (steps * states)^2 operations. Times more than a
        factor of 4 apart get separate grids, up to 8 if the times are traced. A curve that has died away is also
        accepted if its error is below tolerance^2 of its earlier peak. If a clock can ring at time 0, values at exactly
        0 are NaN. Long-run measures and mean times use no grid.
        """
        if not isinstance(steps, int) or steps < 128 or steps % 4:
            raise ValueError(f"steps must be a multiple of 4 and at least 128, got {steps!r}")
        if not 0 < tolerance < 1:
            raise ValueError(f"tolerance must be between 0 and 1, got {tolerance!r}")
        return self._with("_grid", Grid(steps, float(tolerance)))

    def approximate(self, fn: Callable[[Self], jax.Array]) -> Approximation:
        """One measure at times t, `fn`, such as `lambda model: model.availability(t)`, and the error of its grid.

        The value is given however large the error. Ask for one measure at a time, since the errors of several may
        cancel in a formula. Long-run measures and mean times use no grid, so their error here is 0.
        """
        value, moved = (fn(self._with("_grid", self._grid._replace(nudge=nudge))) for nudge in (0, 1))
        error = jnp.where(moved == value, 0.0, jnp.abs(moved - value))
        return Approximation(value, lax.stop_gradient(error))

    def _law(self, t: Checked | None, groups: np.ndarray | None) -> jax.Array:
        columns = as_float(np.eye(len(self.states)) if groups is None else groups)
        if t is None:
            law = law_at_jumps(self._structure, self._openings(), _checked(*_long_run(self._for_cycles()))[0])
            return balance(law if groups is None else matmul(law, columns))
        return self._curve(t, columns, None, balanced=True)

    def _survival(self, t: Checked, stop: np.ndarray) -> jax.Array:
        return self._curve(t, as_float(sides(~stop)), None, stop=stop, balanced=True)

    def _move_rates(self, t: Checked | None) -> jax.Array:
        if t is None:
            law, flows = _checked(*_long_run(self._for_cycles()))
            law = lax.stop_gradient(law)
            return flows + (law_at_jumps(self._structure, self._openings(), law) - law)[self._structure.moves[0]]
        moves = len(self._structure.sources)
        return self._curve(t, jnp.zeros((len(self.states), moves)), jnp.eye(moves))

    def _reward_rate(self, t: Checked | None, states: jax.Array | None, moves: jax.Array | None) -> jax.Array:
        if t is None:
            return super()._reward_rate(t, states, moves)
        states = jnp.zeros_like(self.initial) if states is None else states
        rates = self._curve(t, _by_sign(states), None if moves is None else _by_sign(moves))
        return rates[..., 0] - rates[..., 1]

    def _accumulated(self, t: Checked, states: jax.Array, moves: jax.Array | None) -> jax.Array:
        return self._curve(t, states, moves, cumulative=True)

    def _mean_passage(self, stop: np.ndarray) -> jax.Array:
        mean, everywhere = _checked(*_mean_passage(self._for_cycles(), tuple(stop.tolist()))), as_float(~stop)
        marked = times_at_jumps(self._structure, self._openings(), self.initial, everywhere, stop)
        return mean + (marked - everywhere).sum()

    def _bare(self) -> Self:
        """The model without the options of its grid, so that a change in them compiles nothing anew."""
        if self.initial.ndim != 1:
            raise ValueError("this is a batch of models: take its measures inside jaxrel.batch or jax.vmap")
        return self._with("_grid", Grid())

    def _for_cycles(self) -> Self:
        """The model as the long run and mean times take it."""
        return self._bare()

    @jax.jit
    def _validity(self) -> jax.Array:
        """1, or NaN if traced numbers do not describe a model."""
        valid = is_law(self.initial) & are_rates(self._constant_rates())
        return nan_unless(valid & each_law(is_allowed, lax.stop_gradient(self.laws)).all())

    def _curve(
        self,
        t: Checked,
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
        steps, tolerance, nudge = self._grid
        flat = t.ravel()
        value, error, peak = _curve(self._bare(), flat, _horizons(flat), states, moves, stopped, steps, cumulative)
        if is_traced(flat):
            slopes = _slopes_at_start(*lax.stop_gradient((self._bare(), states, moves)), stopped, cumulative)
            value += ramp(jnp.asarray(flat), slopes, witness((self, states, moves)))
        value = balance(value) if balanced else value
        if nudge is None:
            # A curve that has died away need only be accurate beside what it once was.
            refused = ~(error <= tolerance * (value + tolerance * peak))
            if not is_traced(refused) and (poor := np.asarray(refused).any(1)).any():
                warnings.warn(
                    f"a grid of {steps} steps does not reach a relative error of {tolerance:g} at t = "
                    f"{np.asarray(flat)[poor][0]:g} ({poor.sum()} of {poor.size} times), so values there may be NaN. "
                    "Use with_grid(steps=...) for a finer grid, or approximate(...) to see the value and its error. "
                    "At a jump of the curve no grid will do: ask for a time beside it",
                    AccuracyWarning,
                    stacklevel=4,
                )
            value = value * nan_unless(~refused)
        elif nudge:
            # Measures subtract the other columns from the first, if they combine them at all.
            value = value + error * np.where(np.arange(value.shape[1]) == 0, 1, -1)[None]
        return value.reshape(*t.shape, -1)


def _checked(result: Any, error: jax.Array) -> Any:
    if not is_traced(error) and error > _panels.tolerance():
        warnings.warn(
            f"the integrals over the clocks have a relative error of up to {float(error):.1g}, so the result is NaN. "
            "A law has too many kinks, or a tail too heavy to follow",
            AccuracyWarning,
            stacklevel=4,
        )
    return result


def _horizons(times: Checked) -> Any:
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


@jax.jit
def _long_run(model: RenewalModel) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
    """The long-run law and frequencies of moves, and the error of the cycle."""
    stop = np.zeros(len(model.states), bool)
    cycle = model._cycle(stop)
    passing, lingering, flows = _cycles.long_run(model._structure, model._layout(stop), cycle, model.initial)
    flows += lingering[model._structure.moves[0]] * model._constant_rates()
    valid = model._validity() * nan_unless(cycle.error <= _panels.tolerance())
    return ((passing + lingering) * valid, flows * valid), cycle.error


@partial(jax.jit, static_argnames="stopped")
def _mean_passage(model: RenewalModel, stopped: tuple[bool, ...]) -> tuple[jax.Array, jax.Array]:
    stop = np.array(stopped)
    cycle = model._cycle(stop)
    mean = _cycles.mean_passage(model._structure, model._layout(stop), cycle, model.initial, stop)
    mean = infinite_where(jnp.isinf(mean), mean, witness(model))
    return mean * model._validity() * nan_unless(cycle.error <= _panels.tolerance()), cycle.error


@partial(jax.jit, static_argnames=("stopped", "cumulative"))
def _slopes_at_start(
    model: RenewalModel, states: jax.Array, moves: jax.Array | None, stopped: tuple[bool, ...], cumulative: bool
) -> jax.Array:
    """The slopes of `_curve` at time 0, which no grid resolves."""
    structure, initial, held = model._structure, model.initial, np.array(stopped)[model._structure.moves[0]]
    hazards = jnp.where(held, 0, model._onset()[0])
    if cumulative:
        slopes = first_rewards(structure, initial, hazards, states, moves)
        return slopes * nan_unless(~each_law(rings_at_once, model.laws).any())
    bends = None if moves is None else jax.jacfwd(model._hazards)(as_float(0.0))
    return first_slopes(structure, initial, hazards, states, moves, bends=bends)


@partial(jax.jit, static_argnames=("stopped", "steps", "cumulative"))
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
    stop, structure = np.array(stopped), model._structure
    per_move = jnp.zeros((len(structure.sources), states.shape[1])) if moves is None else moves
    question = _lattice.Question(states, per_move, model.initial)

    def on_grid(horizon: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        width = jnp.where(horizon > 0, horizon, 1.0) * (_lattice.MARGIN / steps)
        cells, within = model._cells(stop, width, steps), jnp.where(times > horizon, horizon, times)
        value, error, peak = _lattice.solve(structure, model._layout(stop), cells, width, question, within, cumulative)
        return value, error + cells.error * jnp.abs(value), peak

    band = jnp.maximum((horizons[:, None] >= times[None]).sum(0) - 1, 0)
    value, error, peak = (part[band, jnp.arange(len(times))] for part in lax.map(jax.checkpoint(on_grid), horizons))

    first = jnp.zeros(states.shape[1]) if cumulative else matmul(model.initial, states)
    if moves is not None and not cumulative:
        hazards = lax.cond(jnp.any(times == 0), type(model)._first_hazards, type(model)._constant_rates, model)
        first = first_rewards(structure, model.initial, hazards, states, moves)
    # A clock that can ring at once makes the curve jump at 0, unless it is a total of time alone.
    jumps = each_law(rings_at_once, lax.stop_gradient(model.laws)).any() & (moves is not None or not cumulative)
    at_start = times[:, None] == 0
    value = jnp.where(at_start, first[None], value - lax.stop_gradient(jnp.minimum(value, 0))) * model._validity()
    return value, lax.stop_gradient(jnp.where(at_start, jnp.where(jumps, jnp.inf, 0.0), error)), peak
