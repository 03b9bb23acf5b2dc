"""What a program would cost to run in NumPy, and to compile.

Costs are nominal seconds, counted from the program and never read from a clock, so a script always takes one path.
"""

import dataclasses
import math
import weakref
from typing import NamedTuple

from jax.extend import core

from jaxrel.numerics._host._values import Aval, UnsuitedError

_COMPILE = 0.02
_COMPILE_EQUATION = 1e-3
_OPERATION = 1e-6
_ELEMENT = 1.5e-9
_PRODUCT = 1e-10  # for each multiplication in a product of matrices
# Multiples of the usual cost.
_WEIGHTS = {
    **dict.fromkeys(("gather", "scatter", "scatter-add", "scatter-mul", "scatter-min", "scatter-max", "pow"), 10),
    **dict.fromkeys(("lgamma", "digamma", "polygamma", "zeta", "erf", "erfc", "erf_inv", "igamma", "igammac"), 50),
    **dict.fromkeys(("sort", "lu", "cholesky", "triangular_solve", "cumlogsumexp"), 50),
    **dict.fromkeys(("random_bits", "random_split", "random_fold_in"), 100),
}


@dataclasses.dataclass
class Allowance:
    """What may still be spent in NumPy. It starts at the cost of compiling, which a program thus at most doubles."""

    left: float

    def spend(self, cost: float) -> None:
        self.left -= cost + _OPERATION
        if self.left < 0:
            raise UnsuitedError("it is time to compile")


class Size(NamedTuple):
    """Of a whole program, with the calls, loops and branches in it."""

    equations: int
    elements: int  # that the equations give
    least_cost: float  # of one run in NumPy; inf if it must be compiled

    @property
    def compile_cost(self) -> float:
        return _COMPILE + _COMPILE_EQUATION * self.equations


_sizes: weakref.WeakKeyDictionary[core.Jaxpr, Size] = weakref.WeakKeyDictionary()


def size_of(jaxpr: core.Jaxpr) -> Size:
    if jaxpr in _sizes:
        return _sizes[jaxpr]
    equations, elements, cost = len(jaxpr.eqns), 0, math.inf if jaxpr.effects else 0.0
    for equation in jaxpr.eqns:
        elements += sum(sizes_of(equation))
        inner = list(map(size_of, core.jaxprs_in_params(equation.params)))
        equations += sum(each.equations for each in inner)
        elements += sum(each.elements for each in inner)
        costs = [each.least_cost for each in inner] or [0.0]
        if "callback" in equation.primitive.name or math.inf in costs:
            cost = math.inf
        else:
            once = max(costs) if equation.primitive.name == "while" else min(costs)
            cost += cost_of_equation(equation) + once * equation.params.get("length", 1)
    return _sizes.setdefault(jaxpr, Size(equations, elements, cost))


def sizes_of(equation: core.JaxprEqn) -> list[int]:
    return [getattr(result.aval, "size", 0) for result in equation.outvars]


def cost_of_equation(equation: core.JaxprEqn) -> float:
    """Without that of the jaxprs in it."""
    name = equation.primitive.name
    operands: list[Aval] = [operand.aval for operand in equation.invars]
    size = operands[0].size if name.startswith(("reduce", "arg")) else sum(sizes_of(equation))
    if name.startswith("scatter"):
        size = size // _WEIGHTS["scatter"] + operands[2].size
    cost = _WEIGHTS.get(name, 1) * (_OPERATION + _ELEMENT * size)
    if name == "dot_general":
        summed = equation.params["dimension_numbers"][0][0]
        cost += _PRODUCT * size * math.prod(operands[0].shape[axis] for axis in summed)
    return cost
