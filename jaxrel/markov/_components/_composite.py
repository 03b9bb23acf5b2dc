"""Independent subsystems of which some number must be up."""

import functools
import itertools
import math
import numbers
from collections.abc import Callable, Sequence
from typing import ParamSpec

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions import Distribution
from jaxrel.markov._chain import MarkovChain
from jaxrel.markov._inputs import Times, nan_unless, non_negative, optional_times
from jaxrel.markov._model import StateModel, survival_of
from jaxrel.markov._slopes import checksum, infinite_where
from jaxrel.markov._solvers._solve import DENSE_CURVES
from jaxrel.markov._structure import StateStructure, entries, sides
from jaxrel.numerics import integrate
from jaxrel.numerics.internal import (
    Array,
    balance,
    each_member,
    is_traced,
    lazy_filter_jit,
    lazy_jit,
    ratio,
    whole_number,
)

_MOST_STATES = 100_000
_CHEAP_STATES = 512  # one elimination of a product this small costs less than a quadrature over its parts


class Composite(eqx.Module):
    """Independent subsystems that make an up system while at least k of them are up.

    Build one with `series`, `parallel` or `k_out_of_n`. Each part has its own crews and runs on whatever the
    others do, also while the system is down. A part given twice is two independent copies. The measures work under
    `jit`, `vmap` and `grad`. They come from the parts' own, without subtraction, except for the reliability and MTTF
    of redundant parts that are repaired, which need `to_chain`.

    `mttf` and `to_chain` need Markov chains as parts. The other measures take any state model, though long-run values
    do not hold for two parts that cycle in step on fixed times.

    Attributes:
        parts: The subsystems: state models, or other Composites.
    """

    parts: tuple["StateModel | Composite", ...]
    _needed: int = eqx.field(static=True)
    _max_states: int = eqx.field(static=True)

    def __check_init__(self) -> None:
        if not self.parts:
            raise ValueError("give at least one subsystem")
        for part in self.parts:
            if not isinstance(part, StateModel | Composite):
                raise TypeError(
                    f"a subsystem must be a state model or a Composite, got {type(part).__name__}{_hint(part)}"
                )
        whole_number("k", self._needed, most=len(self.parts))
        whole_number("max_states", self._max_states)

    def __hash__(self) -> int:
        return id(self)  # arrays have no hash, and jax.jit(system.availability) needs one

    def availability(self, t: Times | None = None) -> jax.Array:
        """A(t), the probability that enough parts are up at `t`, or in the long run."""
        return _shares(self, optional_times(t))[..., 0]

    def unavailability(self, t: Times | None = None) -> jax.Array:
        """1 - A(t), found without subtraction so that it is accurate however small."""
        return _shares(self, optional_times(t))[..., 1]

    def failure_frequency(self, t: Times | None = None) -> jax.Array:
        """The sum over the parts of their failure frequency times P(exactly k - 1 of the others are up)."""
        shares = _each_part(lambda part: _shares(part, optional_times(t)), self)
        frequencies = _each_part(lambda part: part.failure_frequency(t), self)
        return _tally(shares, frequencies)[1][..., self._needed - 1]

    def mean_up_time(self) -> jax.Array:
        """Long-run up time per failure: availability over failure frequency."""
        return ratio(self.availability(), self.failure_frequency())

    def mean_down_time(self) -> jax.Array:
        """Long-run down time per failure: unavailability over failure frequency."""
        return ratio(self.unavailability(), self.failure_frequency())

    def interval_availability(self, t: Times) -> jax.Array:
        """The expected share of [0, t] spent up, by quadrature of A. At 0 it is A(0)."""
        return _interval_shares(self, non_negative(t, "t"))[..., 0]

    def interval_unavailability(self, t: Times) -> jax.Array:
        """The expected share of [0, t] spent down, accurate however small."""
        return _interval_shares(self, non_negative(t, "t"))[..., 1]

    def reliability(self, t: Times) -> jax.Array:
        """R(t), the probability of having been up throughout [0, t]. In series it is the product over the parts."""
        return _survival(self, non_negative(t, "t"))[..., 0]

    def unreliability(self, t: Times) -> jax.Array:
        """1 - R(t), accurate however small."""
        return _survival(self, non_negative(t, "t"))[..., 1]

    def mttf(self) -> jax.Array:
        """The mean time to the first failure, the integral of R(t): inf if it may never come. Parts must be chains."""
        if not all(isinstance(model, MarkovChain) for model in _models(self)):
            raise TypeError("the MTTF of a Composite needs Markov chains as parts: simulate a ComponentSystem instead")
        if _factorises(self) and _size(self) > min(_CHEAP_STATES, self._max_states):
            return _mean_life(self)
        return self.to_chain().mttf()

    def to_chain(self) -> MarkovChain:
        """The product chain, whose states are tuples of the parts' states. It has rewards and every other measure.

        More states than the `max_states` given to the builder is an error.
        """
        if (size := _size(self)) > self._max_states:
            raise ValueError(
                f"the product of these subsystems has {size:,} states, more than max_states={self._max_states:,}. "
                "Reliability and MTTF need it where repaired subsystems are redundant; availability does not"
            )
        chains = []
        for part in self.parts:
            if not isinstance(part, MarkovChain | Composite):
                raise TypeError(
                    f"only Markov chains have a product chain, not a {type(part).__name__}. Reliability and MTTF need "
                    "it where repaired subsystems are redundant: simulate a ComponentSystem instead"
                )
            chains.append(part.to_chain() if isinstance(part, Composite) else part)
        return product_chain(chains, self._needed)


Part = StateModel | Composite


_FOR_IDENTICAL_UNITS = "for k out of n identical units use redundant_chain(k, n, failure_rate=...)"
_Arguments = ParamSpec("_Arguments")


def _hint(part: object) -> str:
    # jaxrel.systems has builders of the same names, and lies above this package.
    if isinstance(part, str | Distribution) or type(part).__module__.startswith("jaxrel.systems"):
        return (
            ": for a diagram of named components and their laws, use series, parallel or k_out_of_n of jaxrel.systems"
        )
    if isinstance(part, numbers.Integral):
        return f": {_FOR_IDENTICAL_UNITS}"
    return ": unpack a list with *" if isinstance(part, Sequence) else ""


def _refusing_rates(builder: Callable[_Arguments, Composite]) -> Callable[_Arguments, Composite]:
    """Point a call that was meant for `redundant_chain` there. Python's own error would name only the keyword."""

    @functools.wraps(builder)
    def build(*args: _Arguments.args, **options: _Arguments.kwargs) -> Composite:
        if "failure_rate" in options:
            raise TypeError(f"k_out_of_n joins state models and takes no rates: {_FOR_IDENTICAL_UNITS}")
        return builder(*args, **options)

    return build


@_refusing_rates
def k_out_of_n(k: int, *parts: Part, max_states: int = _MOST_STATES) -> Composite:
    """A system that is up while at least `k` of its independent `parts` are.

    For identical units that share crews use `redundant_chain`, and for a diagram without repair `jaxrel.systems`.

    Args:
        k: The parts that must be up.
        parts: State models or Composites.
        max_states: The most states that `Composite.to_chain` may form.
    """
    return Composite(parts, k, max_states)


def series(*parts: Part, max_states: int = _MOST_STATES) -> Composite:
    """A system that needs all its independent `parts`: A(t) is the product of theirs. See `k_out_of_n`.

    >>> from jaxrel.markov import redundant_chain
    >>> unit = redundant_chain(1, 1, failure_rate=1.0, repair_rate=9.0)
    >>> print(f"{series(unit, parallel(unit, unit)).availability():.3f}")
    0.891
    """
    return Composite(parts, len(parts), max_states)


def parallel(*parts: Part, max_states: int = _MOST_STATES) -> Composite:
    """A system that needs any one of its independent `parts`: 1 - A(t) is the product of theirs. See `k_out_of_n`."""
    return Composite(parts, 1, max_states)


def _models(part: Part) -> list[StateModel]:
    return [model for inner in part.parts for model in _models(inner)] if isinstance(part, Composite) else [part]


def _size(part: Part) -> int:
    return math.prod(len(model.states) for model in _models(part))


def _stays_down(model: StateModel) -> bool:
    return not entries(model.structure, model.structure.is_up).any()


def _factorises(system: Composite) -> bool:
    """Whether the first failure of the system is a function of the first failures of its parts."""
    return system._needed == len(system.parts) or all(map(_stays_down, _models(system)))


@lazy_jit
def _tally(shares: jax.Array, frequencies: jax.Array) -> tuple[jax.Array, jax.Array]:
    """P(j parts are up), and the frequency of failures that leave j up, with j last. `shares` is (parts, ..., 2)."""

    def include(tally: jax.Array, part: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        share, frequency = part
        grown = tally * share[None, ..., 1:] + jnp.roll(tally, 1, axis=-1) * share[None, ..., :1]
        return grown.at[1].add(tally[0] * frequency[..., None]), None

    empty = jnp.zeros((2, *frequencies.shape[1:], len(shares) + 1), shares.dtype).at[0, ..., 0].set(1)
    tally, _ = jax.lax.scan(include, empty, (shares, frequencies))
    return tally[0], tally[1]


def _each_part(fn: Callable[[Part], jax.Array], system: Composite) -> jax.Array:
    """fn(part), stacked. In traced code, small chains of one form are compiled once between them."""
    small = all(isinstance(model, MarkovChain) and len(model.states) <= DENSE_CURVES for model in _models(system))
    if small and is_traced(system) and len(set(map(jax.tree.structure, system.parts))) < len(system.parts):
        return each_member(fn, system.parts)
    return jnp.stack([fn(part) for part in system.parts])


@lazy_filter_jit
def _vote(shares: jax.Array, needed: int) -> jax.Array:
    counts, _ = _tally(shares, jnp.zeros_like(shares[..., 0]))
    return balance(jnp.stack([counts[..., needed:].sum(-1), counts[..., :needed].sum(-1)], axis=-1))


def _shares(part: Part, t: Array | None) -> jax.Array:
    """The probabilities of being up and down, on the last axis."""
    if isinstance(part, Composite):
        return _vote(_each_part(lambda inner: _shares(inner, t), part), part._needed)
    return part.solve_groups(t, sides(part.structure.is_up))


def _survival(part: Part, t: Array) -> jax.Array:
    """Reliability and unreliability, on the last axis."""
    if not isinstance(part, Composite):
        return survival_of(part, t, ~part.structure.is_up)
    if _factorises(part):
        return _vote(_each_part(lambda inner: _survival(inner, t), part), part._needed)
    return _survival(part.to_chain(), t)


@lazy_jit
def _interval_shares(system: Composite, times: jax.Array) -> jax.Array:
    def share(span: jax.Array, side: jax.Array) -> jax.Array:
        return integrate(lambda fraction: _shares(system, span * fraction)[..., side], 0.0, 1.0)

    shares = jax.lax.map(lambda span: jax.vmap(share, (None, 0))(span, jnp.arange(2)), times.ravel())
    return balance(shares).reshape(*times.shape, 2)


@lazy_jit
def _mean_life(system: Composite) -> jax.Array:
    """The integral of R up to where it is negligible, or inf if that is further than any rate could account for."""
    fixed, tiny = jax.lax.stop_gradient(system), float(jnp.finfo(jnp.result_type(float)).tiny)
    fastest = jnp.concatenate([model.rates for model in _models(fixed) if isinstance(model, MarkovChain)]).max(
        initial=0
    )
    start = 1 / jnp.where(fastest > 0, fastest, 1)

    def lasts(state: tuple[jax.Array, jax.Array]) -> jax.Array:
        return (state[1] > tiny**0.4) & (state[0] / start < tiny**-0.7)

    def extend(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        return 4 * state[0], _survival(fixed, 4 * state[0])[0]

    end, remaining = jax.lax.while_loop(lasts, extend, (start, jnp.ones_like(start)))
    life = integrate(lambda t: _survival(system, t)[..., 0], 0.0, end)
    return infinite_where(remaining > tiny**0.4, life, checksum(system)) * nan_unless(remaining >= 0)


def product_chain(chains: Sequence[MarkovChain], needed: int) -> MarkovChain:
    """States are tuples of the chains' states, the last varying fastest. Those with `needed` chains up are up."""
    sizes = [len(chain.states) for chain in chains]
    positions = np.arange(math.prod(sizes))
    working = np.zeros_like(positions)
    sources, targets, rates = [], [], []
    for axis, chain in enumerate(chains):
        by_state = positions.reshape(math.prod(sizes[:axis]), sizes[axis], -1).swapaxes(0, 1).reshape(sizes[axis], -1)
        working[by_state[chain.structure.is_up]] += 1
        sources.append(by_state[chain.structure.ends[0]].ravel())
        targets.append(by_state[chain.structure.ends[1]].ravel())
        rates.append(jnp.repeat(chain.rates, by_state.shape[1]))
    structure = StateStructure(
        tuple(itertools.product(*(chain.states for chain in chains))),
        tuple(np.concatenate(sources).tolist()),
        tuple(np.concatenate(targets).tolist()),
        tuple(np.flatnonzero(working >= needed).tolist()),
    )
    initial = functools.reduce(jnp.kron, (chain.initial for chain in chains))
    return MarkovChain(rates=jnp.concatenate(rates), initial=initial, structure=structure)
