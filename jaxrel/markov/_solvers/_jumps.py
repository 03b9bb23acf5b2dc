"""Long-run laws and mean times that jump as a rate or a starting probability leaves 0, and so have no derivative.

A law jumps if the rate lets the chain out of one closed class and into another. A mean time jumps to infinity if the
rate or the probability lets the chain into a class that it never leaves. The test may also catch a rate of 0 that only
could do so together with others.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero

from jaxrel.markov._slopes import generic_weights, nan_tangent, zeros_across
from jaxrel.markov._solvers._banded import cut_off
from jaxrel.markov._solvers._solve import NARROW, band_of
from jaxrel.markov._structure import StateStructure, WholeMatrix
from jaxrel.numerics.internal import PyTree, anywhere, is_traced, lazy_jit


def law_at_jumps(
    structure: StateStructure, rates: jax.Array, law: jax.Array, stop: np.ndarray | None = None
) -> jax.Array:
    """The long-run `law` of a chain held in `stop`, with a derivative of NaN in the rates at which it jumps."""
    if not is_traced(rates) or isinstance(structure, WholeMatrix):
        return law
    stop = np.zeros(len(law), bool) if stop is None else stop
    return _marked(structure, stop.tobytes(), law, rates, None)


def times_at_jumps(
    structure: StateStructure, rates: jax.Array, initial: jax.Array, times: jax.Array, stop: np.ndarray
) -> jax.Array:
    """The mean `times` in the states before `stop`, with a derivative of NaN where they jump or are infinite."""
    return _marked(structure, stop.tobytes(), times, rates, initial) if is_traced(rates, initial) else times


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _marked(
    structure: StateStructure, stopped: bytes, result: jax.Array, rates: jax.Array, initial: jax.Array | None
) -> jax.Array:
    return result + zeros_across(rates.sum(), 0 if initial is None else initial.sum())


@partial(_marked.defjvp, symbolic_zeros=True)
def _marked_jvp(
    structure: StateStructure, stopped: bytes, primals: PyTree, tangents: PyTree
) -> tuple[jax.Array, jax.Array]:
    result, is_law = primals[0], primals[2] is None
    slope = jnp.zeros_like(result) if isinstance(tangents[0], SymbolicZero) else tangents[0]
    moving = [place for place in (1, 2)[: 2 - is_law] if not isinstance(tangents[place], SymbolicZero)]
    if not moving:
        return _marked(structure, stopped, *primals), slope
    flags = _jumping(structure, stopped, 2 in moving, *lax.stop_gradient(primals))
    changes = [(generic_weights(tangents[place]) * tangents[place], flags[place - 1]) for place in moving]
    jump = sum(jnp.where(flagged, change, 0).sum() for change, flagged in changes)
    suspect = jnp.stack([flagged.any() for _, flagged in changes]).any()
    if not is_law:
        jump = jnp.where(jnp.isinf(result), sum(change.sum() for change, _ in changes), jump)
        suspect |= jnp.isinf(result)
    return _marked(structure, stopped, *primals), slope + nan_tangent(jump * generic_weights(result), suspect)


@partial(lazy_jit, static_argnums=(0, 1, 2))
def _jumping(
    structure: StateStructure,
    stopped: bytes,
    with_initial: bool,
    result: jax.Array,
    rates: jax.Array,
    initial: jax.Array | None,
) -> tuple[jax.Array, jax.Array]:
    """Masks of the rates and of the starting probabilities at which the result jumps. A law has no `initial`."""
    stop, (sources, targets) = np.frombuffer(stopped, bool), structure.ends

    def search() -> tuple[jax.Array, jax.Array]:
        idle = (rates == 0) & (result[sources] > 0) & ~stop[sources]
        goal = jnp.arange(len(stop)) == result.argmax() if initial is None else jnp.asarray(stop)
        lost = _lost(structure, stop, rates, goal, removed=initial is None)
        trapped = _leading_to(structure, jnp.asarray(~stop[sources]), lost)
        if initial is None:
            return idle & trapped[sources], trapped
        return idle & trapped[targets] & (not isinstance(structure, WholeMatrix)), (initial == 0) & trapped

    wanted = (rates == 0).any() | (with_initial and jnp.any(initial == 0))
    return lax.cond(anywhere(wanted), search, lambda: (jnp.zeros(len(rates), bool), jnp.zeros(len(stop), bool)))


def _lost(
    structure: StateStructure, stop: np.ndarray, rates: jax.Array, goal: jax.Array, *, removed: bool
) -> jax.Array:
    """States that never reach `goal`: at least one of each such closed class."""
    band = band_of(structure, stop, removed=removed)
    if band is None or band[1] > NARROW:
        return ~_leading_to(structure, (rates > 0) & ~stop[structure.ends[0]], goal)
    # A search takes a pass over the transitions for each step of the longest path.
    return cut_off(*band, rates, goal)


def _leading_to(structure: StateStructure, usable: jax.Array, goal: jax.Array) -> jax.Array:
    """The states from which usable transitions lead to the mask `goal`."""
    sources, targets = structure.ends

    def widen(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        wider = carry[0].at[sources].max(usable & carry[0][targets])
        return wider, (wider != carry[0]).any()

    return lax.while_loop(lambda carry: carry[1], widen, (goal, jnp.array(True)))[0]
