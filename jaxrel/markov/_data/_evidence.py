"""What records of states can tell of each transition of a chain, whatever its rates.

`readable[i, j]` says whether the true state i may be recorded as j.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.markov._chain import MarkovChain
from jaxrel.markov._data._chances import Wanted, by_series, reachable
from jaxrel.markov._data._panel import Panel
from jaxrel.markov._data._records import PanelOrEventLog, adjacency, check_states
from jaxrel.markov._data._rows import place
from jaxrel.markov._data._runs import decoded
from jaxrel.markov._structure import StateStructure
from jaxrel.numerics.internal import lazy_jit, matmul

_ROUNDS = 16


def rough_rates(data: PanelOrEventLog, structure: StateStructure) -> jax.Array:
    """Changes over time at risk, as if each were seen when it happened, and never 0."""
    (changes, times), (sources, targets) = (table.sum(0) for table in data._changes()), structure.ends
    return (changes[sources, targets] + 0.5) / (times.sum(1)[sources] + times.sum() / (1 + changes.sum()))


def refined_rates(data: PanelOrEventLog, structure: StateStructure) -> jax.Array:
    """`rough_rates`, with an allowance for the transitions that inspections miss.

    Steps like those of the EM algorithm set each rate to its expected number of transitions over the time at risk.
    Unlike Newton's they cannot overshoot by far, and cost little. Covariates and misreading are ignored.
    """
    rough, size, (sources, targets) = rough_rates(data, structure), len(structure.states), structure.ends
    if not isinstance(data, Panel):
        return rough
    at_risk = (data._changes()[0].sum(0)[sources, targets] + 0.5) / rough
    wanted = Wanted.of(data._cells._replace(pattern=jnp.zeros_like(data._cells.pattern)), data._timed)

    def log_likelihood(rates: jax.Array) -> jax.Array:
        logs, short = by_series(jnp.zeros((1, size, size)).at[0, sources, targets].set(rates), data._lengths, wanted)
        return matmul(data._count, jnp.where(short, 0, logs).ravel())

    def step(_: jax.Array, rates: jax.Array) -> jax.Array:
        return rates * jnp.clip(1 + rates * jax.grad(log_likelihood)(rates) / (rates * at_risk + 0.5), 0.5, 2.0)

    return jax.lax.fori_loop(0, _ROUNDS, step, rough)


@lazy_jit
def chances_to_happen(
    data: PanelOrEventLog, structure: StateStructure, readable: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """By (pattern, transition): whether some unit may have been in its source, and whether one may have made it."""
    (changes, times), (sources, targets) = data._changes(), structure.ends
    reach = reachable(adjacency(structure)) if isinstance(data, Panel) else np.eye(len(structure.states))
    before, after = readable.T * 1.0 @ (reach * 1.0), reach * 1.0 @ (readable * 1.0)

    def through(table: jax.Array, ends: np.ndarray) -> jax.Array:
        return jnp.einsum("at,gab,tb->gt", before[:, sources], (table > 0) * 1.0, after[ends]) > 0

    made = through(changes, targets)
    return through(times, sources) | made, made


def check_histories(data: PanelOrEventLog, chain: MarkovChain, readable: np.ndarray) -> None:
    """Name the first row of concrete data that no rates of this chain could give."""
    adjacent, rows = adjacency(check_states(chain, data.states).structure), jax.tree.map(np.asarray, data._table)
    eye, state = np.eye(len(adjacent), dtype=bool), rows.columns["state"]
    ends = np.flatnonzero(~rows.opens & (rows.unit >= 0) & (np.asarray(data.count)[rows.unit] != 0))
    if not isinstance(data, Panel):
        bad = ends[~(adjacent | eye)[state[ends - 1], state[ends]]]
    else:
        reach, cell = np.asarray(reachable(adjacent)), rows.columns["cell"]
        instant = (np.asarray(data._lengths)[np.asarray(data._cells.length)] == 0)[cell]
        exact, possible = np.asarray(data._timed)[state] & (state != np.roll(state, 1)), eye[state]
        step = ends - rows.first[rows.unit[ends]]
        for now in np.split(ends[np.argsort(step)], np.cumsum(np.bincount(step))[1:-1]):
            found = np.where(instant[now, None], possible[now - 1], possible[now - 1] @ reach)
            possible[now] = np.where(exact[now, None], found @ adjacent, found) & readable.T[state[now]]
        bad = ends[~possible[ends].any(1)]
    if len(bad):
        row = bad[np.argmin(rows.columns["place"][bad])]
        label = decoded(np.asarray(data._labels)[rows.unit[[row]]]).tolist()[0]
        raise ValueError(
            f"{place(rows.columns['place'][row], label)}: the model cannot give {data.states[state[row]]!r} after the "
            f"unit's earlier rows, of which the first is taken as true: it needs another transition or misreading"
        )
