"""Compiling a function that will run only once."""

import os
from collections.abc import Callable, Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
import jaxlib
from jax.extend import core

from jaxrel.numerics._execution._strict import closure_converted
from jaxrel.numerics._precision import is_traced
from jaxrel.numerics._types import PyTree, Tree

_SMALL = 10_000  # elements in the average operation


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


def run_once(fn: Callable[[PyTree], Tree], argument: object) -> Tree:
    """The arrays `fn(argument)`, under `jit`. It is traced anew, so no value that `fn` closes over can go stale.

    For small arrays on a CPU, optimising the machine code takes far longer than it saves in one run, so it is skipped,
    unless `XLA_FLAGS` says how to compile.
    """
    staged = is_traced(jnp.zeros(()) + 1)  # only the outermost `jit` may have options
    if staged or is_traced(argument) or jax.default_backend() != "cpu" or "XLA_FLAGS" in os.environ:
        return eqx.filter_jit(lambda argument: fn(argument))(argument)
    closed = closure_converted(lambda argument: fn(argument), argument)
    sizes = list(_sizes(closed.jaxpr))
    options = unoptimised() if not is_traced(closed) and sum(sizes) < _SMALL * len(sizes) else {}
    arrays, rest = eqx.partition((closed, argument), eqx.is_array)

    def call(arrays: PyTree) -> Tree:
        function, value = eqx.combine(arrays, rest)
        return function(value)

    return jax.jit(call, compiler_options=options)(arrays)


def _sizes(jaxpr: core.Jaxpr) -> Iterator[int]:
    """The number of elements that each operation gives, inside loops and calls too."""
    for equation in jaxpr.eqns:
        yield sum(getattr(variable.aval, "size", 0) for variable in equation.outvars)
        for inner in core.jaxprs_in_params(equation.params):
            yield from _sizes(inner)
