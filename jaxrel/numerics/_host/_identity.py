"""Whether a program that was traced anew is one that has been seen before."""

from collections.abc import Hashable
from typing import Any

import equinox as eqx
import numpy as np
from jax.extend import core

from jaxrel.numerics._host._program import CALLS

# Parameters of a call that only derivatives and `vmap` read. They are new objects in each trace.
_UNREAD = frozenset({"jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees", "rule", "in_tree", "out_tree", "name"})


def identity_of(jaxpr: core.Jaxpr) -> Hashable:
    """What two jaxprs share only if they give the same results for the same constants and arguments."""
    return _identity(jaxpr, {})


def _identity(value: Any, known: dict[int, Hashable]) -> Hashable:
    """Of a jaxpr, a literal or a parameter of an equation. What cannot be compared equals nothing."""
    if isinstance(value, core.Jaxpr | core.ClosedJaxpr):
        if id(value) not in known:
            # The constants of the whole program are its arguments. Those of an inner one are part of it.
            fixed = _identity(tuple(value.consts), known) if known and isinstance(value, core.ClosedJaxpr) else ()
            known[id(value)] = None
            known[id(value)] = fixed, _equations(value.jaxpr if isinstance(value, core.ClosedJaxpr) else value, known)
        return known[id(value)]
    if isinstance(value, tuple | list):
        return tuple(_identity(each, known) for each in value)
    if isinstance(value, float) or (eqx.is_array(value) and isinstance(value.dtype, np.dtype)):
        array = np.asarray(value)
        return array.shape, array.dtype, array.tobytes()
    return value if isinstance(value, Hashable) and not eqx.is_array(value) else object()


def _equations(jaxpr: core.Jaxpr, known: dict[int, Hashable]) -> Hashable:
    inputs = [*jaxpr.constvars, *jaxpr.invars]
    number = {
        name: index for index, name in enumerate([*inputs, *(out for each in jaxpr.eqns for out in each.outvars)])
    }

    def atoms(listed: list[Any]) -> Hashable:
        return tuple(
            (each.aval, _identity(each.val, known)) if isinstance(each, core.Literal) else number[each]
            for each in listed
        )

    def parameters(equation: core.JaxprEqn) -> Hashable:
        unread = _UNREAD if equation.primitive.name in CALLS else ()
        return tuple((key, _identity(value, known)) for key, value in equation.params.items() if key not in unread)

    body = tuple((each.primitive, atoms(each.invars), parameters(each)) for each in jaxpr.eqns)
    return tuple(name.aval for name in inputs), body, atoms(jaxpr.outvars)
