"""How many members go in a chunk, judged from the arrays of one member's program before anything is compiled."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var, jaxprs_in_params

from jaxrel.numerics._execution._devices import memory_of, on_accelerator, usable_devices
from jaxrel.numerics._execution._loop import ONE_AT_A_TIME

_CPU_ARRAY_BYTES = 128 * 1024  # a chunk keeps about eight arrays of this size alive, which fits a core's cache
# An H100 gains nothing from larger arrays or more members, and a larger chunk would only wait for more stragglers.
_FILLING_ARRAY_BYTES = 2**31
_FILLING_MEMBERS = 2**18
MEMORY_SHARE = 0.5  # of an accelerator, for a chunk's work. The rest holds the inputs and the results


class Footprint(NamedTuple):
    """The bytes of one member's largest array, and of all that are alive at once if none is fused away."""

    largest: int
    peak: int

    @classmethod
    def of(cls, jaxpr: Jaxpr) -> "Footprint":
        return cls(max(_array_bytes(jaxpr), default=8), max(8, _peak(jaxpr) + sum(map(_bytes, jaxpr.outvars))))

    def chunk(self) -> int:
        """A power of two: what fits the cache of a CPU's core, or what fills an accelerator and fits its memory."""
        if not on_accelerator():
            return power_of_two_within(_CPU_ARRAY_BYTES / self.largest)
        fitting = MEMORY_SHARE * memory_of(usable_devices()) / self.peak
        return power_of_two_within(min(fitting, _FILLING_ARRAY_BYTES / self.largest, _FILLING_MEMBERS))


def power_of_two_above(size: int) -> int:
    return 1 << (size - 1).bit_length()


def power_of_two_within(size: float) -> int:
    return 1 << (max(1, int(size)).bit_length() - 1)


def _bytes(variable: Var | Literal) -> int:
    """As if it held float64, since the flags and indices of a program are few."""
    shape = getattr(variable.aval, "shape", None)
    return 0 if shape is None else 8 * max(1, math.prod(shape))


def _inner(equation: JaxprEqn) -> list[Jaxpr]:
    """The programs inside an equation whose arrays grow with the chunk."""
    return [] if equation.params.get("name") == ONE_AT_A_TIME else list(jaxprs_in_params(equation.params))


def _array_bytes(jaxpr: Jaxpr) -> Iterator[int]:
    for equation in jaxpr.eqns:
        inners = _inner(equation)
        # What a loop stacks, such as a gradient's tape, is touched a slice at a time, so it weighs less.
        yield from (size // (8 if inners else 1) for size in map(_bytes, equation.outvars) if size)
        for inner in inners:
            yield from _array_bytes(inner)


def _peak(jaxpr: Jaxpr) -> int:
    """The most bytes alive at once, without the arguments and the results, which the caller counts."""
    results = {variable for variable in jaxpr.outvars if isinstance(variable, Var)}
    outside = results.union(jaxpr.invars, jaxpr.constvars)
    needed: set[Var] = set()
    alive = peak = 0
    for equation in reversed(jaxpr.eqns):
        for variable in equation.invars:
            if isinstance(variable, Var) and variable not in needed and variable not in outside:
                needed.add(variable)
                alive += _bytes(variable)
        peak = max(peak, alive + max(map(_peak, _inner(equation)), default=0))
        alive -= sum(_bytes(variable) for variable in equation.outvars if variable in needed)
    return peak
