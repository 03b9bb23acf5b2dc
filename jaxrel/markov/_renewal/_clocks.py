"""Reading a table of clocks, and evaluating the laws of one family together."""

from collections.abc import Callable, Hashable, Iterable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import atoms_of, check_is_law, just_before
from jaxrel.markov._structure import Row, States, StateStructure, rows_of
from jaxrel.numerics.internal import PyTree, as_float, each_member, epsilon, is_traced, parameters_of


def read_table(moves: Iterable[Row], up: States, states: Iterable[Hashable] | None) -> tuple[StateStructure, Row]:
    """The structure of (source, target, clock) triples, in which self-loops are allowed, and their clocks."""
    triples = rows_of(moves, "source", "target", "clock")
    if not triples:
        raise ValueError("a model needs at least one transition")
    structure = StateStructure.from_transitions([triple[:2] for triple in triples], up=up, states=states)
    return structure, [triple[2] for triple in triples]


def check_clock(owner: str, law: Distribution) -> None:
    check_is_law(owner, law)
    early = negative_mass(law)
    if not is_traced(early) and np.any(np.asarray(early) > negligible_mass()):
        raise ValueError(f"{owner} is negative with probability {np.max(early):.2g}: cut {law!r} at 0 with Truncated")


def negligible_mass() -> float:
    """How much of a law, such as a normal one far from 0, may lie below 0."""
    return epsilon() ** 0.75


def negative_mass(law: Distribution) -> jax.Array | float:
    lower = law.support()[0]
    if not is_traced(lower) and np.all(np.asarray(lower) >= 0):
        return 0.0
    return jax.lax.stop_gradient(law.cdf(just_before(as_float(0.0))))


def is_allowed(law: Distribution) -> jax.Array:
    """Whether a law, whose numbers may be traced, can be a clock."""
    held = [jnp.all(parameter.constraint.holds(parameter.value)) for parameter in parameters_of(law)]
    return jnp.all(jnp.array([negative_mass(law) <= negligible_mass(), *held]))


def expires_at_once(law: Distribution) -> jax.Array:
    return law.cdf(0.0) > negligible_mass() if atoms_of(law) else jnp.array(False)


def each_law(fn: Callable[..., PyTree], laws: Sequence[Distribution], *rows: PyTree) -> PyTree:
    """fn(laws[k], *(row[k] for row in rows)), stacked over k. `fn` is traced once for each family."""
    return each_member(fn, laws, *rows) if laws else jnp.zeros(0, bool)


def draw(laws: Sequence[Distribution | None], key: jax.Array) -> jax.Array:
    """One time from each law: inf for None, and NaN in place of a negative one. Laws of one form share their code."""
    places = np.flatnonzero([law is not None for law in laws])
    times, keys = jnp.full(len(laws), jnp.inf, float), jax.random.split(key, len(laws))
    if places.size:
        drawn = each_member(lambda law, key: law.sample(key), [law for law in laws if law is not None], keys[places])
        if drawn.shape != places.shape:
            raise ValueError("this is a batch of models: simulate it inside jaxrel.batch or jax.vmap")
        times = times.at[places].set(drawn)
    return jnp.where(times >= 0, times, jnp.nan)
