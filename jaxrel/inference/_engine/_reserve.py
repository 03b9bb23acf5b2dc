"""Searches from further starts, made only when the first search fails."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.inference._engine._search import Minimum
from jaxrel.inference._engine._status import Status
from jaxrel.numerics.internal import anywhere


class Reserve(eqx.Module):
    """`count` starts that are costly to find. `find` is a pytree, so that what it holds may be traced."""

    find: Callable[[], jax.Array]
    count: int = eqx.field(static=True)

    def search(self, search: Callable[..., Minimum], first: jax.Array, skip: jax.Array) -> Minimum:
        """The end of `search(start, skip)` from `first`, then from each start of the reserve.

        These are skipped if the first converged. They take turns, so that the search is compiled once.
        """

        def attempt(turn: _Turn, index: jax.Array) -> tuple[_Turn, Minimum]:
            wanted = (index == 1) & anywhere(~turn.settled)
            starts = jax.lax.cond(wanted, lambda: turn.starts.at[1:].set(self.find()), lambda: turn.starts)
            found = search(starts[index], turn.settled)
            return _Turn(starts, turn.settled | ((index == 0) & (found.status == Status.CONVERGED))), found

        return jax.lax.scan(attempt, _Turn(jnp.tile(first, (1 + self.count, 1)), skip), jnp.arange(1 + self.count))[1]


class _Turn(NamedTuple):
    starts: jax.Array
    settled: jax.Array
