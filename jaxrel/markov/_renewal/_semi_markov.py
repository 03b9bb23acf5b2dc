"""Semi-Markov models: in each state a fresh set of clocks races, and the first to expire makes its transition."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution, Exponential, Weibull
from jaxrel.distributions.internal import atoms_of, just_before, log_jump, on_atom
from jaxrel.markov._inputs import Start, starting_law
from jaxrel.markov._renewal._clocks import check_clock, draw, each_law, read_table
from jaxrel.markov._renewal._cycles import Cells, Cycle, Layout
from jaxrel.markov._renewal._model import Grid, RenewalModel
from jaxrel.markov._renewal._panels import Reading, Rule, read
from jaxrel.markov._renewal._races import Races
from jaxrel.markov._structure import Row, States, StateStructure, transition_name
from jaxrel.numerics.internal import (
    PyTree,
    as_float,
    epsilon,
    evaluate_where,
    interior,
    is_traced,
    replaced,
    warn_if_float32,
)


class SemiMarkov(RenewalModel):
    """A state model in which every transition has a clock with any law, and all clocks restart at every transition.

    Transition k out of state i is made by time t with probability Q_k(t) = int_0^t prod_(j != k) S_j(u) dF_k(u), over
    the other clocks j of that state. Of clocks that expire at the same instant, the one listed first wins. Build one
    with `from_clocks`. The measures are those of a `StateModel`, and a curve at t includes the transitions made at t.

    The long run and mean times come from integrals over one stay, and are NaN, with an `AccuracyWarning`, if the
    estimated relative error of one exceeds 1.5e-8. The long run of a periodic model is its average over time. A
    recurrent state with an infinite mean takes all the time of its class; several in one class have NaN shares. Curves
    come from a grid: see `with_grid`.

    A state whose clocks are all exponential, or all Weibull with one shape, has a closed form that compiles much
    sooner. The shapes must be equal plain numbers or one traced array: under `jit`, write
    `shape = jnp.asarray(shape, float)` once and give that to every law.

    Attributes:
        laws: One for each transition, in the order given.
        initial: The starting probability of each state.
        structure: The states, the transitions, and which states are up.

    >>> from jaxrel.distributions import Deterministic, Weibull
    >>> clocks = [("up", "down", Weibull(2.0, 100.0)), ("down", "up", Deterministic(8.0))]
    >>> unit = SemiMarkov.from_clocks(clocks, initial="up", up=["up"])
    >>> print(f"{unit.availability():.4f} {unit.mttf():.2f}")
    0.9172 88.62
    """

    laws: tuple[Distribution, ...]
    initial: jax.Array
    structure: StateStructure
    _grid: Grid = eqx.field(static=True, repr=False, default=Grid())
    _closed_form: tuple[int, ...] = eqx.field(static=True, repr=False, default=())  # set by `_for_cycles` alone

    @classmethod
    def from_clocks(
        cls, moves: Iterable[Row], *, initial: Start, up: States, states: Iterable[Hashable] | None = None
    ) -> "SemiMarkov":
        """Build a model from (source, target, law) triples. A transition from a state to itself restarts its clocks.

        `initial`, `up` and `states` are as in `MarkovChain.from_transitions`. All clocks are new at time 0. A law
        with more than about 2e-12 of its mass below 0 is refused: cut it with `Truncated`.
        """
        warn_if_float32()
        structure, laws = read_table(moves, up, states)
        for move, law in enumerate(laws):
            check_clock(f"the clock of {transition_name(structure, move)}", law)
        return cls(laws=tuple(laws), initial=starting_law(structure, initial), structure=structure)

    def draw_delays(self, key: jax.Array, transitions: jax.Array, now: jax.Array) -> jax.Array:
        return draw(self.laws, key)[transitions]

    def _for_cycles(self) -> Self:
        # Judged at each call and never stored, since the leaves of a model can be replaced or differentiated singly.
        clocks: dict[int, list[Distribution]] = {}
        for source, law in zip(self.structure.sources, self.laws, strict=True):
            clocks.setdefault(source, []).append(law)
        return replaced(self._bare(), _closed_form=tuple(state for state, own in clocks.items() if _share_a_shape(own)))

    def _live(self, stop: np.ndarray) -> np.ndarray:
        return np.flatnonzero(~stop[self.structure.ends[0]])

    def _layout(self, stop: np.ndarray) -> Layout:
        moves, states = self._live(stop), np.arange(len(stop))
        return Layout(self.structure.ends[0][moves], moves, np.ones(len(moves), bool), states, states)

    def _races(self, moves: np.ndarray) -> tuple["_Competition", np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """The races among some transitions, the state of each race, and the race and position of each transition."""
        states, owner = np.unique(self.structure.ends[0][moves], return_inverse=True)
        members = tuple(tuple(np.flatnonzero(owner == number).tolist()) for number in range(len(states)))
        position = np.array([members[number].index(move) for move, number in enumerate(owner)])
        return _Competition(tuple(self.laws[move] for move in moves), members), states, (owner, position)

    def _cycle(self, stop: np.ndarray) -> Cycle:
        moves = self._live(stop)
        sources = self.structure.ends[0][moves]
        rivals = np.bincount(sources, minlength=len(stop))
        alone, count, error = rivals[sources] == 1, jnp.zeros(len(moves)), as_float(0.0)
        sojourns = as_float(np.outer([0, 1, 1], rivals == 0))
        if alone.any():
            found = each_law(_unopposed, [self.laws[move] for move in moves[alone]])
            count, sojourns = count.at[alone].set(1 - found[:, 2]), sojourns.at[:, sources[alone]].set(found.T)
        closed = ~alone & np.isin(sources, self._closed_form)
        if closed.any():
            races, states, places = self._races(moves[closed])
            chances, means = _proportional_race(races.laws, races.members)
            count, sojourns = count.at[closed].set(chances[places]), sojourns.at[0, states].set(means)
        if (general := ~alone & ~closed).any():
            races, states, places = self._races(moves[general])
            totals = races.totals()
            count, error = count.at[general].set(totals.outcomes[places]), totals.error
            sojourns = sojourns.at[:, states].set(jnp.hstack([totals.stay, totals.late, totals.stuck]).T)
        return Cycle(count, sojourns[0], sojourns[1], sojourns[2], error)

    def _cells(self, stop: np.ndarray, width: jax.Array, count: int) -> Cells:
        moves, time = self._live(stop), jnp.full((count, len(stop)), width)
        if not moves.size:
            return Cells(jnp.zeros((count, 0, 3)), jnp.zeros((count, 0, 3)), time, as_float(0.0))
        races, states, places = self._races(moves)
        found = races.moments(width, count)
        time = time.at[:, states].set(found.stay[:, :, 0, 0])
        return Cells(found.outcomes[:, *places], found.atoms[:, *places], time, found.error)

    def _hazards(self, age: jax.Array) -> jax.Array:
        return each_law(lambda law: law.hazard(age), self.laws)

    def _with_exits(self, rate: jax.Array) -> Self:
        return replaced(self, laws=self.laws + (Exponential(1 / rate),) * len(self.states))


def _unopposed(law: Distribution) -> jax.Array:
    """The time, `late` and `stuck` of a state with one clock."""
    mean, far = law.mean(), as_float(float(jnp.finfo(jnp.result_type(float)).max) ** 0.5)
    left, earlier = lax.stop_gradient(law.sf(far * as_float([1.0, 0.1])))
    never = jnp.isinf(mean) & (left > earlier * (1 - epsilon() ** 0.75))
    stuck = evaluate_where(never, type(law).sf, law, far)
    return jnp.stack([jnp.where(jnp.isinf(mean), 0.0, mean), jnp.where(jnp.isinf(mean), 1.0, 0.0), stuck])


class _Competition(Races):
    """Each race has one place, its state, and one outcome for each of its clocks."""

    laws: tuple[Distribution, ...]
    members: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    def _each(self, fn: Callable[..., PyTree], rows: PyTree) -> PyTree:
        """fn(law, the row of its race) for every law."""
        owner = {position: number for number, positions in enumerate(self.members) for position in positions}
        own = np.array([owner[position] for position in range(len(self.laws))])
        return each_law(fn, self.laws, jax.tree.map(lambda leaf: leaf[own], rows))

    def counts(self) -> tuple[int, int]:
        return self.table.shape[1], 1

    def integrands(self, rule: Rule) -> tuple[Reading, jax.Array, jax.Array]:
        paddings = zip(self._each(read, rule), (1.0, 0.0, 0.0), strict=True)
        reading = Reading(*(self.by_race(part, padding).swapaxes(1, 2) for part, padding in paddings))
        others = _rivals(reading.survival, reading.survival)
        return reading, others, others[:, :, :1] * reading.survival[:, :, :1]

    @interior()
    def jumps(self, times: jax.Array) -> jax.Array:
        def around(law: Distribution, t: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
            at, after = on_atom(law, t), law.sf(t)
            if not atoms_of(law):
                return after, after, jnp.zeros_like(t)
            mass = evaluate_where(at, lambda law, t: jnp.exp(log_jump(law, t)), law, t)
            return after, jnp.where(at, law.sf(just_before(t)), after), mass

        paddings = zip(self._each(around, times), (1.0, 1.0, 0.0), strict=True)
        after, before, mass = (self.by_race(part, padding).swapaxes(1, 2) for part, padding in paddings)
        return mass * _rivals(after, before)

    @interior()
    def places(self, times: jax.Array) -> jax.Array:
        return self.by_race(self._each(lambda law, t: law.sf(t), times), 1.0).prod(1)[..., None]


def _rivals(earlier: jax.Array, later: jax.Array) -> jax.Array:
    """Along axis 2, the product of `earlier` over the clocks listed before each and of `later` over those after it."""
    before, after = [jnp.ones_like(earlier[:, :, 0])], [jnp.ones_like(later[:, :, 0])]
    for clock in range(earlier.shape[2] - 1):
        before.append(before[-1] * earlier[:, :, clock])
        after.append(after[-1] * later[:, :, -1 - clock])
    return jnp.stack([left * right for left, right in zip(before, reversed(after), strict=True)], axis=2)


def _shape(law: Distribution) -> ArrayLike:
    return law.shape if type(law) is Weibull else 1.0


def _share_a_shape(laws: Sequence[Distribution]) -> bool:
    """Whether the shapes are one traced value or equal plain numbers, so that no derivative can tell them apart."""
    if any(type(law) not in (Weibull, Exponential) for law in laws):
        return False
    first, *others = map(_shape, laws)
    return all(shape is first or (not is_traced(shape, first) and np.array_equal(shape, first)) for shape in others)


def _proportional_race(laws: Sequence[Distribution], members: Sequence[Sequence[int]]) -> tuple[jax.Array, jax.Array]:
    """The chance that each clock wins, of shape (race, clock), and the mean length of each race.

    The clocks are Weibull with one shape, which is 1 if exponential. With r_k = scale_k^-shape and s their sum, clock k
    wins with probability r_k / s, after a mean time of Gamma(1 + 1 / shape) s^(-1 / shape).
    """
    width = max(map(len, members))
    table = np.array([[*own] + [own[0]] * (width - len(own)) for own in members])
    present = np.arange(width) < np.array([[len(own)] for own in members])
    shape = as_float([_shape(laws[own[0]]) for own in members])
    log_scales = jnp.log(as_float([law.scale for law in laws if isinstance(law, Weibull | Exponential)]))[table]
    # Rates relative to the greatest cannot overflow, and the slope of a chance near 1 suffers no cancellation.
    least = jnp.take_along_axis(log_scales, log_scales.argmin(1, keepdims=True), axis=1)
    rates = jnp.exp(shape[:, None] * (least - log_scales)) * present
    total = rates.sum(1)
    return rates / total[:, None], jnp.exp(least[:, 0] + gammaln(1 + 1 / shape) - jnp.log(total) / shape)
