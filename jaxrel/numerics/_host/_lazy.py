"""The choice between the two ways to run a traced program: in NumPy at first, and compiled once that would pay."""

import collections
import dataclasses
import functools
import math
import os
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar, cast

import equinox as eqx
import jax
import jaxlib

from jaxrel.numerics._host._cost import Allowance, size_of
from jaxrel.numerics._host._identity import identity_of
from jaxrel.numerics._host._program import interpret
from jaxrel.numerics._host._values import to_jax
from jaxrel.numerics._precision import is_staged, is_traced
from jaxrel.numerics._types import PyTree, Tree

Function = TypeVar("Function", bound=Callable[..., Any])

_CALL = 1e-3  # the nominal seconds that it takes to find a program and to move its arrays
_SMALL = 10_000  # elements in the average operation
_MOST_SIGNATURES = 4096
_MOST_PROGRAMS = 32  # of `run_once`


@dataclasses.dataclass
class _History:
    """Of one program."""

    spent: float = 0.0
    compiled: Callable[..., list[jax.Array]] | None = None


class _Recent(collections.OrderedDict[Hashable, _History]):
    def of(self, key: Hashable, most: int) -> _History:
        self[key] = found = self.pop(key, None) or _History()
        if len(self) > most:
            self.popitem(last=False)
        return found


_calls, _seen = _Recent(), _Recent()  # by function and signature; by equations


def forget_programs() -> None:
    """`jax.clear_caches`, after which every program starts in NumPy again."""
    jax.clear_caches()
    _calls.clear()
    _seen.clear()


class _Trace(Generic[Tree]):
    """A call as a jaxpr. The arrays that it closes over are the constants."""

    def __init__(self, call: Callable[..., Tree], *arguments: PyTree) -> None:
        given, rest = eqx.partition(arguments, eqx.is_array)

        def arrays(given: PyTree) -> list[jax.Array]:
            leaves, structure = jax.tree.flatten(call(*eqx.combine(given, rest)))
            self._rebuild, self._count = functools.partial(jax.tree.unflatten, structure), len(leaves)
            self._others = {index: leaf for index, leaf in enumerate(leaves) if not eqx.is_array(leaf)}
            return list(filter(eqx.is_array, leaves))

        self.closed, self.arguments = jax.make_jaxpr(arrays)(given), jax.tree.leaves(given)

    def result(self, arrays: list[jax.Array]) -> Tree:
        rest = iter(arrays)
        return self._rebuild([self._others[i] if i in self._others else next(rest) for i in range(self._count)])

    def on_host(self, history: _History) -> list[jax.Array] | None:
        """The arrays of the result, or None if the program is to be compiled, as it then always is."""
        size = size_of(self.closed.jaxpr)
        allowance = Allowance(size.compile_cost - history.spent - _CALL)
        history.spent = math.inf
        if size.least_cost > allowance.left:
            return None
        try:
            found = list(map(to_jax, interpret(self.closed, allowance, self.arguments), self.closed.out_avals))
        except Exception:  # mostly an `UnsuitedError`. Whatever else JAX has come to need, XLA can do
            return None
        history.spent = size.compile_cost - allowance.left
        return found


def _is_left_to_jax() -> bool:
    """Whether the call is part of a larger program, or a setting asks for JAX's own way of running it."""
    debugs = jax.debug_nans.value or jax.debug_infs.value or jax.config.values["jax_disable_jit"]
    return debugs or os.environ.get("JAXREL_ALWAYS_COMPILE", "0") not in ("", "0") or is_staged()


def lazy_jit(fn: Callable[..., Tree], **options: Any) -> Callable[..., Tree]:
    """`jax.jit`, but the program runs in NumPy until that has cost as much as compiling it would.

    The program is the same either way, so results differ only by rounding.
    """
    return _host_first(jax.jit(fn, **options))


def lazy_filter_jit(fn: Function, *, otherwise: Callable[..., Any] | None = None) -> Function:
    """The same for `eqx.filter_jit`, whose other arguments are static. `otherwise` stands in for the compiled `fn`."""
    return _host_first(cast(Function, eqx.filter_jit(fn)), otherwise)


def _host_first(jitted: Function, otherwise: Callable[..., Any] | None = None) -> Function:
    own, compiled = object(), otherwise or jitted

    @functools.wraps(jitted, updated=())
    def call(*values: object, **named: object) -> object:
        leaves, structure = jax.tree.flatten((values, named))
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves) or _is_left_to_jax():
            return compiled(*values, **named)
        # Two programs that shared a signature would only be compiled sooner, so a hash of it is enough.
        history = _calls.of((own, hash((structure, *map(_signature, leaves)))), _MOST_SIGNATURES)
        if history.spent < math.inf:
            trace = _Trace(lambda: jitted(*values, **named))
            if not is_traced(trace.closed.consts) and (arrays := trace.on_host(history)) is not None:
                return trace.result(arrays)
        return compiled(*values, **named)

    return cast(Function, call)


def _signature(leaf: Any) -> object:
    if eqx.is_array(leaf):
        return leaf.shape, leaf.dtype
    return leaf if isinstance(leaf, Hashable) and not isinstance(leaf, float) else type(leaf)


def run_once(fn: Callable[[PyTree], Tree], argument: object) -> Tree:
    """`fn(argument)` as under `lazy_filter_jit`, but traced anew, so that no value that `fn` closes over can go stale.

    A program is known by its equations, so one that returns with other arrays is not compiled again. For small arrays
    on a CPU, optimising the machine code takes far longer than it saves, so it is skipped, unless `XLA_FLAGS` is set.
    """
    if jax.config.values["jax_disable_jit"]:
        return fn(argument)
    trace = _Trace(fn, argument)
    jaxpr, constants = trace.closed.jaxpr, trace.closed.consts
    if is_traced(argument, constants) or _is_left_to_jax() or (size := size_of(jaxpr)).least_cost == math.inf:
        return trace.result(jax.jit(functools.partial(jax.core.eval_jaxpr, jaxpr))(constants, *trace.arguments))
    history = _seen.of(identity_of(jaxpr), _MOST_PROGRAMS)
    if history.spent < math.inf and (arrays := trace.on_host(history)) is not None:
        return trace.result(arrays)
    if history.compiled is None:
        hurried = jax.default_backend() == "cpu" and "XLA_FLAGS" not in os.environ
        options = unoptimised() if hurried and size.elements < _SMALL * size.equations else {}
        history.compiled = jax.jit(functools.partial(jax.core.eval_jaxpr, jaxpr), compiler_options=options)
    return trace.result(history.compiled(constants, *trace.arguments))


def unoptimised() -> dict[str, int | str]:
    """The options with which XLA compiles for a CPU several times as fast, and gives slower code."""
    options: dict[str, int | str] = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
    # These two change no arithmetic, and take half the time that a program of nested loops needs to compile.
    options["xla_disable_hlo_passes"] = "while-loop-invariant-code-motion,simplify-while-loops"
    if jaxlib.__version__.startswith("0.10."):  # later versions stop at this option
        options["xla_cpu_use_fusion_emitters"] = False
    return options


def unoptimised_flags() -> str:
    """The same, for `XLA_FLAGS`."""
    return " ".join(f"--{name}={str(value).lower()}" for name, value in unoptimised().items())
