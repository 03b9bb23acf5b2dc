"""Reading a table of clocks, and evaluating the laws of one family together."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import atoms_of, check_is_law, just_before
from jaxrel.markov._families import each_member
from jaxrel.markov._inputs import triples_of
from jaxrel.markov._selection import States, chosen, with_up
from jaxrel.markov._structure import Structure
from jaxrel.numerics.internal import as_float, epsilon, is_traced, parameters_of


def read_table(
    moves: Iterable[Sequence[Any]], up: States, states: Iterable[Hashable] | None
) -> tuple[Structure, list[Any]]:
    """The structure of (source, target, clock) triples, in which self-loops are allowed, and their clocks."""
    triples = triples_of(moves, "clock")
    if not triples:
        raise ValueError("a model needs at least one move")
    named = dict.fromkeys(name for move in triples for name in move[:2]) if states is None else states
    bare = Structure.from_names([], named)
    sources, targets = (tuple(bare.index(move[end], "a move") for move in triples) for end in (0, 1))
    structure = dataclasses.replace(bare, sources=sources, targets=targets)
    return with_up(structure, chosen(structure, up, "up")), [move[2] for move in triples]


def check_clock(owner: str, law: Any) -> None:
    check_is_law(owner, law)
    early = negative_mass(law)
    if not is_traced(early) and np.any(np.asarray(early) > negligible_mass()):
        raise ValueError(f"{owner} is negative with probability {np.max(early):.2g}: cut {law!r} at 0 with Truncated")


def negligible_mass() -> float:
    """How much of a law, such as a normal one far from 0, may lie below 0."""
    return epsilon() ** 0.75


def negative_mass(law: Distribution) -> Any:
    lower = law.support()[0]
    if not is_traced(lower) and np.all(np.asarray(lower) >= 0):
        return 0.0
    return jax.lax.stop_gradient(law.cdf(just_before(as_float(0.0))))


def is_allowed(law: Distribution) -> jax.Array:
    """Whether a law, whose numbers may be traced, can be a clock."""
    held = [jnp.all(parameter.constraint.holds(parameter.value)) for parameter in parameters_of(law)]
    return jnp.all(jnp.array([negative_mass(law) <= negligible_mass(), *held]))


def rings_at_once(law: Distribution) -> jax.Array:
    return law.cdf(0.0) > negligible_mass() if atoms_of(law) else jnp.array(False)


def each_law(fn: Callable[..., Any], laws: Sequence[Distribution], *rows: Any) -> Any:
    """fn(laws[k], *(row[k] for row in rows)), stacked over k. `fn` is traced once for each family."""
    return each_member(fn, laws, *rows) if laws else jnp.zeros(0, bool)
