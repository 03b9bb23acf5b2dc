"""Everything that computes lowers for CUDA and TPU, stays on the device, and multiplies in full precision."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from accelerators.cases import CASES
from accelerators.inputs import TIMES

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.numerics.PrecisionWarning")

CORE = ("Weibull", "fit", "dense long run", "dense curves")
# Tracing is the cost, so float64 repeats only the engines that the other cases are built on.
IN_FLOAT64 = (*CORE, "sparse long run", "sparse curves")


def faults(function, platforms, dtype):
    """What would leave the device or lose precision on it."""
    with jax.enable_x64(dtype == "float64"):
        leaves = jax.jit(lambda x: jax.tree.leaves(function(x)))
        program = leaves.trace(jax.ShapeDtypeStruct((), dtype)).lower(lowering_platforms=tuple(platforms)).as_text()
    lines = [line.strip() for line in program.splitlines()]
    found = [
        line for line in lines if re.search(r"custom_call @\w*callback|stablehlo\.(send|recv|infeed|outfeed)", line)
    ]
    found += [line for line in lines if re.search(r"stablehlo\.(dot|convolution)", line) and line.count("HIGHEST") != 2]
    return found + [line for line in lines if dtype == "float32" and re.search(r"[<x]f64>", line)]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name in CORE else [pytest.mark.slow]) for name in CASES]
)
def test_lowers_for_cuda_and_tpu_in_float32(name):
    assert faults(CASES[name], ["cuda", "tpu"], "float32") == []


@pytest.mark.slow
@pytest.mark.parametrize("name", IN_FLOAT64)
def test_lowers_for_cuda_in_float64(name):
    assert faults(CASES[name], ["cuda"], "float64") == []


def test_the_check_finds_what_it_looks_for():
    square = np.eye(2, dtype="float32")
    assert len(faults(lambda x: (x * square) @ square, ["tpu"], "float32")) == 1
    assert len(faults(lambda x: jnp.convolve(x * TIMES, TIMES), ["cuda"], "float64")) == 1
    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform"):
        faults(lambda x: jax.pure_callback(np.sin, x, x), ["cuda"], "float32")
