"""The time to absorption of a Markov chain."""

import dataclasses
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions._base import Distribution
from jaxrel.numerics import positive, simplex
from jaxrel.numerics.internal import (
    Simplex,
    Tails,
    as_float,
    check_range,
    epsilon,
    evaluate_where,
    is_traced,
    log_of_pair,
    matmul,
    transient,
    whole_number,
    with_ends,
)


@dataclasses.dataclass(frozen=True)
class _Layout:
    """The first phases, and each transition as (source, target, index of its rate). `size` is absorption."""

    size: int
    entries: tuple[int, ...]
    transitions: tuple[tuple[int, int, int], ...]


def _read(initial: ArrayLike, generator: ArrayLike) -> tuple[jax.Array, jax.Array, _Layout]:
    """The weights and rates that are not 0, and their layout. A traced array has no known zeros."""
    with jax.ensure_compile_time_eval():
        initial, generator = as_float(initial), as_float(generator)
        size = initial.size
        if initial.ndim != 1 or size == 0 or generator.shape != (size, size):
            raise ValueError(
                f"PhaseType needs n initial probabilities and an n by n generator, not shapes {initial.shape} and "
                f"{generator.shape}"
            )
        check_range("initial of PhaseType", initial, Simplex())
        exits = -generator.sum(axis=1)
        # A row that sums to 0 but for rounding has no exit.
        exits = jnp.where(jnp.abs(exits) <= size * epsilon() * jnp.abs(jnp.diag(generator)), 0.0, exits)
        present = ~np.eye(size, size + 1, dtype=bool)
        rates = jnp.where(present, jnp.column_stack([generator, exits]), 0.0)
        if not is_traced(rates):
            _check_rates(np.asarray(rates))
            present = np.asarray(rates) > 0
        entries = np.arange(size) if is_traced(initial) else np.flatnonzero(initial)
        transitions = tuple(
            (source, target, index) for index, (source, target) in enumerate(np.argwhere(present).tolist())
        )
        return initial[entries], rates[present], _Layout(size, tuple(entries.tolist()), transitions)


def _check_rates(rates: np.ndarray) -> None:
    if (bad := ~(np.isfinite(rates) & (rates >= 0)).all(axis=1)).any():
        raise ValueError(
            f"row {bad.argmax()} of the generator of PhaseType must be finite, at least 0 off the diagonal, and sum to "
            f"at most 0"
        )
    ends = rates[:, -1] > 0
    for _ in rates:
        ends = ends | (rates[:, :-1] > 0) @ ends
    if not ends.all():
        raise ValueError(f"phase {ends.argmin()} of PhaseType never leads to absorption")


class PhaseType(Distribution):
    """S(t) = initial exp(generator t) 1, for a sub-generator whose rows sum to minus the rates of absorption.

    The parameters are `weights`, the initial probabilities that are not 0, and `rates`, the rates that are not 0, row
    by row with absorption last. So a fit from an instance keeps its zeros. Most patterns have more rates than data can
    identify; those of `erlang`, `coxian` and `hyperexponential` do not. Both tails keep their relative accuracy until
    they underflow, and their logarithms are -inf from there.

    Args:
        initial: The probability of starting in each of n phases.
        generator: n by n. Off the diagonal, the rate from the row's phase to the column's. Every phase must lead to
            absorption.

    >>> round(float(PhaseType([1.0, 0.0], [[-2.0, 2.0], [0.0, -1.0]]).mean()), 12)
    1.5
    """

    _layout: _Layout = eqx.field(static=True)
    weights: jax.Array = simplex()
    rates: jax.Array = positive()

    _underflows: ClassVar[bool] = True

    def __init__(self, initial: ArrayLike, generator: ArrayLike, *, _layout: _Layout | None = None) -> None:
        # With a layout, the arguments are already the weights and the rates.
        parts = (as_float(initial), as_float(generator), _layout) if _layout else _read(initial, generator)
        self.weights, self.rates, self._layout = parts

    @classmethod
    def erlang(cls, phases: int, rate: ArrayLike) -> Self:
        """The sum of `phases` exponential stages with one common rate: a gamma law of scale 1 / rate."""
        phases = whole_number("phases", phases)
        if np.ndim(rate):
            raise ValueError(f"erlang needs one rate, not {rate}")
        layout = _Layout(phases, (0,), tuple((phase, phase + 1, 0) for phase in range(phases)))
        return cls(np.ones(1), as_float(rate)[None], _layout=layout)

    @classmethod
    def coxian(cls, onward: ArrayLike, exits: ArrayLike) -> Self:
        """Stages in a row: stage i leads to the next at rate `onward[i]`, and to absorption at rate `exits[i]`.

        `rates` holds the onward rates, then the exits that are not 0.
        """
        with jax.ensure_compile_time_eval():
            onward, exits = as_float(onward), as_float(exits)
            size = exits.size
            if exits.ndim != 1 or onward.shape != (size - 1,):
                raise ValueError(f"coxian needs n - 1 onward rates and n exits, not {onward.shape} and {exits.shape}")
            leaving = [phase for phase in range(size) if phase == size - 1 or is_traced(exits) or exits[phase] != 0]
            pairs = [(phase, phase + 1) for phase in range(size - 1)] + [(phase, size) for phase in leaving]
            layout = _Layout(size, (0,), tuple((*pair, index) for index, pair in enumerate(pairs)))
            return cls(np.ones(1), jnp.concatenate([onward, exits[np.array(leaving)]]), _layout=layout)

    @classmethod
    def hyperexponential(cls, weights: ArrayLike, rates: ArrayLike) -> Self:
        """An exponential law of rate `rates[i]` with probability `weights[i]`."""
        weights, rates = as_float(weights), as_float(rates)
        if rates.ndim != 1 or weights.shape != rates.shape:
            raise ValueError(f"hyperexponential needs a weight for each rate, not {weights.shape} and {rates.shape}")
        phases = tuple(range(rates.size))
        return cls(weights, rates, _layout=_Layout(rates.size, phases, tuple((i, rates.size, i) for i in phases)))

    def _chain(self) -> tuple[jax.Array, jax.Array]:
        """The matrix of rates and the initial law, with absorption as the last state."""
        states = self._layout.size + 1
        source, target, index = np.transpose(self._layout.transitions)
        rates = jnp.zeros((states, states), self.rates.dtype).at[source, target].set(self.rates[index])
        return rates, jnp.zeros(states, self.weights.dtype).at[np.array(self._layout.entries)].set(self.weights)

    @property
    def initial(self) -> jax.Array:
        """The probability of starting in each phase."""
        return self._chain()[1][:-1]

    @property
    def generator(self) -> jax.Array:
        """The sub-generator among the phases."""
        rates = self._chain()[0][:-1]
        return rates[:, :-1] - jnp.diag(rates.sum(axis=1))

    def __repr__(self) -> str:
        if is_traced(self) or self.rates.ndim > 1:
            return f"PhaseType(weights={self.weights!r}, rates={self.rates!r})"
        return f"PhaseType(initial={self.initial.tolist()}, generator={self.generator.tolist()})"

    def _state(self, t: ArrayLike) -> jax.Array:
        return transient(*self._chain(), as_float(t))

    def _absorbed_and_not(self, t: ArrayLike) -> tuple[jax.Array, jax.Array]:
        state = self._state(t)
        return state[..., -1], state[..., :-1].sum(axis=-1)

    def _inner_tails(self, t: jax.Array) -> jax.Array:
        absorbed, running = self._absorbed_and_not(t)
        return jnp.stack([log_of_pair(absorbed, running), log_of_pair(running, absorbed)])

    def _both_tails(self, t: jax.Array) -> Tails:
        inner = evaluate_where((t > 0) & (t < jnp.inf), PhaseType._inner_tails, self, t)
        return with_ends(Tails(*inner), t <= 0, t == jnp.inf, ~jnp.isnan(t))

    def logcdf(self, t: ArrayLike) -> jax.Array:
        return log_of_pair(*self._absorbed_and_not(t))

    def logsf(self, t: ArrayLike) -> jax.Array:
        return log_of_pair(*self._absorbed_and_not(t)[::-1])

    def logpdf(self, t: ArrayLike) -> jax.Array:
        return jnp.log(matmul(self._state(t), self._chain()[0][:, -1]))

    def _time_left(self, rewards: jax.Array) -> jax.Array:
        """The reward gathered before absorption from each phase, by an elimination that never subtracts."""
        size = self._layout.size

        def eliminate(table: jax.Array, phase: jax.Array) -> tuple[jax.Array, None]:
            row = table[phase].at[phase].set(0.0)
            row = row / row[:-1].sum()
            return (table.at[:, phase].set(0.0) + jnp.outer(table[:, phase], row)).at[phase].set(row), None

        return jax.lax.scan(eliminate, jnp.column_stack([self._chain()[0][:-1], rewards]), jnp.arange(size))[0][:, -1]

    def mean(self) -> jax.Array:
        return matmul(self.initial, self._time_left(jnp.ones_like(self.initial)))

    def var(self) -> jax.Array:
        means = self._time_left(jnp.ones_like(self.initial))
        return 2 * matmul(self.initial, self._time_left(means)) - matmul(self.initial, means) ** 2
