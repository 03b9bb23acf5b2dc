"""A jaxpr as a list of NumPy operations, with its loops and branches in Python."""

import contextvars
import functools
import operator
import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from jaxrel.numerics._host import _arithmetic, _indexing
from jaxrel.numerics._host._cost import Allowance, cost_of_equation, sizes_of
from jaxrel.numerics._host._values import Aval, Operation, UnsuitedError, Value, flushed, host_type, is_key, to_host

Jaxpr = core.Jaxpr | core.ClosedJaxpr

_RULES = _arithmetic.RULES | _indexing.RULES
# Primitives that only call a jaxpr, each with the name of that parameter. Their rules for derivatives are not needed.
CALLS = {
    "jit": "jaxpr",
    "remat2": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "custom_vmap_call": "call",
}
_IDENTITIES = ("stop_gradient", "copy", "optimization_barrier", "name", "random_clone")
_SPECIAL = ("lgamma", "digamma", "polygamma", "zeta", "erf", "erfc", "erf_inv", "igamma", "igammac")
_SHORT_CALL = 24  # equations; such a call is copied into its caller
_SMALL = 4096  # elements; such a constant is worked out once, and a larger value is freed after its last use

_allowance: contextvars.ContextVar[Allowance] = contextvars.ContextVar("allowance")
_programs: weakref.WeakKeyDictionary[Jaxpr, "_Program"] = weakref.WeakKeyDictionary()


def interpret(jaxpr: core.ClosedJaxpr, allowance: Allowance, arguments: Sequence[Any] = ()) -> list[Value]:
    """The results of a jaxpr. It raises an `UnsuitedError` once the allowance is spent."""
    with np.errstate(all="ignore"):
        values = list(map(to_host, arguments, jaxpr.in_avals))
    token = _allowance.set(allowance)
    try:
        with np.errstate(all="ignore", under="raise"):
            return _Program(jaxpr)(*values)
    finally:
        _allowance.reset(token)


class _Step(NamedTuple):
    operation: Operation
    operands: Sequence[int]
    results: range
    several: bool  # whether the operation gives a list
    cost: float


class _Program:
    """Each value has a slot in a list, where the arguments come first."""

    def __init__(self, jaxpr: Jaxpr) -> None:
        self._slots: list[Value] = [None] * len(_opened(jaxpr)[0].invars)  # those of constants are filled
        self._large: set[int] = set()
        with np.errstate(under="ignore"):
            steps: list[_Step] = []
            self._results = self._translate(jaxpr, range(len(self._slots)), steps)
        self._steps: list[tuple[Operation, Operation, Any]] = []  # each with its operands and its slot or slots
        self._cost, needed = 0.0, set(self._results)
        for step in reversed(steps):
            if not needed.isdisjoint(step.results):
                ended = self._large.intersection(step.operands) - needed
                self._steps += [(lambda: None, _fetch(()), slot) for slot in ended]
                target = slice(step.results.start, step.results.stop) if step.several else step.results.start
                self._steps.append((step.operation, _fetch(step.operands), target))
                self._cost += step.cost
                needed.update(step.operands)
        self._steps.reverse()

    def __call__(self, *arguments: Value) -> list[Value]:
        _allowance.get().spend(self._cost)
        slots = self._slots.copy()
        slots[: len(arguments)] = arguments
        for operation, fetch, target in self._steps:
            try:
                slots[target] = operation(*fetch(slots))
            except FloatingPointError:
                with np.errstate(under="ignore"):
                    slots[target] = _flushed(operation(*fetch(slots)))
        return [slots[slot] for slot in self._results]

    def _new(self, values: Sequence[Value]) -> range:
        self._slots += values
        return range(len(self._slots) - len(values), len(self._slots))

    def _translate(self, jaxpr: Jaxpr, arguments: Sequence[int], steps: list[_Step]) -> list[int]:
        """Append the steps of a jaxpr, and give the slots of its results."""
        jaxpr, constants = _opened(jaxpr)
        known = self._new([to_host(value, name.aval) for value, name in zip(constants, jaxpr.constvars, strict=True)])
        slot_of = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*known, *arguments], strict=True))

        def slot(atom: Any) -> int:
            return self._new([to_host(atom.val, atom.aval)])[0] if isinstance(atom, core.Literal) else slot_of[atom]

        for equation in jaxpr.eqns:
            results = self._translate_equation(equation, list(map(slot, equation.invars)), steps)
            slot_of.update(zip(equation.outvars, results, strict=True))
        return list(map(slot, jaxpr.outvars))

    def _translate_equation(self, equation: core.JaxprEqn, operands: list[int], steps: list[_Step]) -> Sequence[int]:
        name, several = equation.primitive.name, equation.primitive.multiple_results
        inner = equation.params.get(CALLS.get(name, ""))
        if name in _IDENTITIES or (name == "device_put" and not any(equation.params["devices"])):
            return operands
        if inner is not None and len(inner.eqns) <= _SHORT_CALL:
            return self._translate(inner, operands, steps)
        operation = _when_called(inner) if inner is not None else _operation(equation)
        sizes, values = sizes_of(equation), [self._slots[slot] for slot in operands]
        if name in _RULES and sum(sizes) <= _SMALL and all(value is not None for value in values):
            found = _flushed(operation(*values))
            return self._new(found if several else [found])
        results = self._new([None] * len(sizes))
        self._large.update(slot for slot, size in zip(results, sizes, strict=True) if size > _SMALL)
        steps.append(_Step(operation, operands, results, several, cost_of_equation(equation)))
        return results


def _opened(jaxpr: Jaxpr) -> tuple[core.Jaxpr, Sequence[Any]]:
    return (jaxpr.jaxpr, jaxpr.consts) if isinstance(jaxpr, core.ClosedJaxpr) else (jaxpr, ())


def _fetch(slots: Sequence[int]) -> Callable[[list[Value]], Sequence[Value]]:
    if len(slots) > 1:
        return operator.itemgetter(*slots)
    return operator.itemgetter(slice(slots[0], slots[0] + 1) if slots else slice(0))


def _flushed(result: Value | list[Value]) -> Value | list[Value]:
    return list(map(flushed, result)) if isinstance(result, list) else flushed(result)


def _when_called(jaxpr: Jaxpr) -> Operation:
    """A jaxpr is translated once, and only if it is reached."""

    @functools.cache
    def program() -> _Program:
        return _programs.get(jaxpr) or _programs.setdefault(jaxpr, _Program(jaxpr))

    return lambda *arguments: program()(*arguments)


def _operation(equation: core.JaxprEqn) -> Operation:
    """By this package's rule, if it knows every parameter that is set. Any other operation is left to XLA."""
    name, results = equation.primitive.name, [result.aval for result in equation.outvars]
    operands = [operand.aval for operand in equation.invars]
    is_complex, found = "c" in [host_type(aval).kind for aval in (*operands, *results)], None
    if rule := (_indexing.RULES if is_complex else _RULES).get(name) or _CONTROL.get(name):
        given = {key: value for key, value in equation.params.items() if _is_set(value)}
        try:
            found = rule(results if equation.primitive.multiple_results else results[0], *operands, **given)
        except TypeError:  # a parameter from another version of JAX
            found = None
    if found:
        return found
    if name in _CONTROL or any(map(is_key, [*operands, *results])):
        raise UnsuitedError(name)
    by_xla = functools.partial(_by_xla, equation.primitive, equation.params)
    return functools.partial(_in_standard_size, by_xla) if name in _SPECIAL else by_xla


def _is_set(parameter: object) -> bool:
    return parameter is not None and not (isinstance(parameter, jax.NamedSharding) and parameter.mesh.empty)


def _by_xla(primitive: core.Primitive, parameters: dict[str, Any], *operands: Value) -> Value | list[Value]:
    if primitive.call_primitive or next(core.jaxprs_in_params(parameters), None) is not None:
        raise UnsuitedError(primitive.name)
    found = primitive.bind(*map(np.asarray, operands), **parameters)
    return list(map(np.asarray, found)) if primitive.multiple_results else np.asarray(found)


def _in_standard_size(elementwise: Operation, *operands: Value) -> Value:
    """Padded to a power of 64 in length, so that most shapes share one compilation."""
    shape = np.broadcast(*operands).shape
    size = int(np.prod(shape))
    padded = [np.ones(next((n for n in (64, 4096) if n >= size), size), operand.dtype) for operand in operands]
    for long, operand in zip(padded, operands, strict=True):
        long[:size].reshape(shape)[...] = operand
    return elementwise(*padded)[:size].reshape(shape)


def _branch(*_: object, branches: Sequence[Jaxpr], branches_platforms: object = None) -> Operation:
    each = list(map(_when_called, branches))
    return lambda index, *operands: each[min(max(int(index), 0), len(each) - 1)](*operands)


def _platform(_: object, *, platforms: Sequence[Sequence[str] | None]) -> Operation:
    """The default branch if there is one, since that for a CPU is written for XLA's code."""
    index = platforms.index(None) if None in platforms else [each and "cpu" in each for each in platforms].index(True)
    return lambda: np.int32(index)


def _while(*_: object, cond_jaxpr: Jaxpr, cond_nconsts: int, body_jaxpr: Jaxpr, body_nconsts: int) -> Operation:
    running, advance = _when_called(cond_jaxpr), _when_called(body_jaxpr)

    def loop(*operands: Value) -> list[Value]:
        for_test, for_body = operands[:cond_nconsts], operands[cond_nconsts : cond_nconsts + body_nconsts]
        state = list(operands[cond_nconsts + body_nconsts :])
        while (goes_on := running(*for_test, *state)[0]).any():
            after = advance(*for_body, *state)
            if goes_on.ndim:  # under `vmap`, a member that has ended keeps its state
                after = [np.where(goes_on.T, new.T, old.T).T for new, old in zip(after, state, strict=True)]
            state = after
        return state

    return loop


def _scan(
    results: Sequence[Aval], *_: object, jaxpr: Jaxpr, length: int, reverse: bool, **layout: Any
) -> Operation | None:
    if "ft_in" in layout:  # later versions of JAX
        shared, carried = map(len, layout["ft_in"].unpack()[:2])
    elif {"num_consts", "num_carry"} <= layout.keys():
        shared, carried = layout["num_consts"], layout["num_carry"]
    else:
        return None
    advance = _when_called(jaxpr)

    def scan(*operands: Value) -> list[Value]:
        state, rows = operands[shared : shared + carried], operands[shared + carried :]
        stacked = [np.empty(aval.shape, host_type(aval)) for aval in results[carried:]]
        for index in reversed(range(length)) if reverse else range(length):
            found = advance(*operands[:shared], *state, *(row[index] for row in rows))
            state = found[:carried]
            for column, value in zip(stacked, found[carried:], strict=True):
                column[index] = value
        return [*state, *stacked]

    return scan


def _linear_solve(*_: object, const_lengths: Any, jaxprs: Any) -> Operation:
    solve, first = _when_called(jaxprs.solve), const_lengths.matvec + const_lengths.vecmat
    return lambda *operands: solve(*operands[first : first + const_lengths.solve], *operands[sum(const_lengths) :])


_CONTROL: dict[str, Callable[..., Operation | None]] = {
    "cond": _branch,
    "platform_index": _platform,
    "while": _while,
    "scan": _scan,
    "custom_linear_solve": _linear_solve,
}
